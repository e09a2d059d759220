"""What is simulated: channels, symbols, noise and pilots, which depend on the seed alone."""
