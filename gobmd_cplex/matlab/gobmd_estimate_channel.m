function estimate = gobmd_estimate_channel(R, pilots, noise_var, varargin)
%GOBMD_ESTIMATE_CHANNEL Estimate the channel from quantized pilots.
%   ESTIMATE = GOBMD_ESTIMATE_CHANNEL(R, PILOTS, NOISE_VAR) takes the outputs R
%   of the ADCs for H*PILOTS + V. R is antennas by length, and PILOTS is users
%   by length. It assumes that H has independent Gaussian entries. The result
%   is a struct:
%     H          the posterior mean, antennas by users
%     error_var  the expected squared error of each entry
%     noise_var  for each antenna, the noise plus what that error adds for data
%                as strong as the pilots
%   So the next line is X = GOBMD_DETECT(ESTIMATE.H, Y, ESTIMATE.noise_var).
%
%   For a batch, R and perhaps PILOTS have a third dimension, as the fields then
%   do. NOISE_VAR may be a row with an entry for each, or a column by antenna.
%
%   GOBMD_ESTIMATE_CHANNEL(..., NAME, VALUE) takes these options:
%     'estimator'    'ep' (the default), or 'linear' for the Bussgang estimate
%     'channel_var'  E|h|^2, as one number or one for each user; the default is 1
%     'taps'         for OFDM, their count or the power of each. R is then antennas
%                    by length by tones, and PILOTS users by length by used tones.
%   The options of the ADC and of OFDM are those of GOBMD_DETECT.
%
%   See also GOBMD_DETECT, GOBMD_LLR.

narginchk(3, Inf);
arrays = {'R', R, 'pilots', pilots, 'noise_var', noise_var};
estimate = call_gobmd('estimate_channel', arrays, varargin);
end
