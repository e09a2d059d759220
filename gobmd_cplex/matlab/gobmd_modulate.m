function x = gobmd_modulate(bits, varargin)
%GOBMD_MODULATE Map bits to symbols, as INFO.BITS of GOBMD_DETECT and GOBMD_LLR do.
%   X = GOBMD_MODULATE(BITS) takes users by bits per symbol (by B), and returns
%   users by 1 (or by B). Square QAM has the Gray mapping of 3GPP TS 38.211,
%   which differs from that of qammod.
%
%   GOBMD_MODULATE(..., NAME, VALUE) takes 'modulation', 'labels' and
%   'unit_energy' as GOBMD_DETECT does.
%
%   See also GOBMD_DETECT, GOBMD_LLR, GOBMD_NEAREST_SYMBOLS.

narginchk(1, Inf);
reply = call_gobmd('modulate', {'bits', bits}, varargin);
x = reply.x;
end
