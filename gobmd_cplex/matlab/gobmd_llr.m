function llr = gobmd_llr(H, r, noise_var, varargin)
%GOBMD_LLR Log-likelihood ratios, ln P(1)/P(0), of all bits.
%   LLR = GOBMD_LLR(H, R, NOISE_VAR) takes the problems as GOBMD_DETECT does,
%   and returns users by bits per symbol (by B). Square QAM has the bits of
%   3GPP TS 38.211. A user with fewer bits than others has NaN in the rest.
%   The Communications Toolbox uses the opposite sign, ln P(0)/P(1).
%
%   GOBMD_LLR(..., NAME, VALUE) takes these options:
%     'prior'      a decoder's ratios, with the size and sign of LLR. The result
%                  includes them. Inf fixes a bit.
%     'extrinsic'  true for each ratio less its own prior, as a decoder needs it.
%                  Unlike LLR - PRIOR, it is right for huge and infinite priors.
%     'demapping'  'maxlog' (the default), or 'app' for exact posteriors, which
%                  sums over at most 2^24 vectors
%     'clip'       the largest magnitude of the extrinsic part; it is much faster
%   The other options are those of GOBMD_DETECT, without 'node_limit'. For an
%   exact method, a ratio that cannot be proven is an error. The methods 'ep',
%   'bmmse' and 'zf' give approximate ratios.
%
%   See also GOBMD_DETECT, GOBMD_AUDIT.

narginchk(3, Inf);
reply = call_gobmd('llr', {'H', H, 'r', r, 'noise_var', noise_var}, varargin);
llr = reply.llr;
end
