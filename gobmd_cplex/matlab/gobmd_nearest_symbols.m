function x = gobmd_nearest_symbols(z, varargin)
%GOBMD_NEAREST_SYMBOLS Return the nearest symbol to each estimate.
%   X = GOBMD_NEAREST_SYMBOLS(Z) has the size of Z. For square QAM, real Z gives
%   its PAM. With a modulation for each user, Z has one row for each.
%
%   GOBMD_NEAREST_SYMBOLS(..., NAME, VALUE) takes 'modulation' and 'unit_energy'
%   as GOBMD_DETECT does.
%
%   See also GOBMD_DETECT, GOBMD_AUDIT, GOBMD_MODULATE.

narginchk(1, Inf);
reply = call_gobmd('nearest_symbols', {'z', z}, varargin);
x = reply.x;
end
