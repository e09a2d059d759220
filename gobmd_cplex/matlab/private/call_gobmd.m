function reply = call_gobmd(name, arrays, options)
%CALL_GOBMD Put one request to this session's Python process. server.py has the protocol.

request = struct('function_name', encoded(name));
for k = 1:2:numel(arrays)
    request.(arrays{k}) = numbers(arrays{k}, arrays{k + 1});
end
if mod(numel(options), 2) || ~all(cellfun(@is_text, options(1:2:end)))
    error('gobmd:InputError', 'options come in pairs of a name and a value');
end
for k = 1:numel(options) / 2
    [key, value] = options{2 * k - 1:2 * k};
    request.(sprintf('name_%d', k)) = encoded(key);
    if is_text(value)
        request.(sprintf('text_%d', k)) = encoded(value);
    elseif (iscell(value) || isstring(value)) && any(strcmpi(key, {'modulation', 'quantizer'}))
        request = with_cells(request, k, char(key), value);
    else
        request.(sprintf('value_%d', k)) = numbers(char(key), value);
    end
end

try
    reply = exchange(request);
catch problem
    if isempty(strfind(problem.message, 'thread-based'))
        rethrow(problem);
    end
    error('gobmd:GobmdError', ['a thread-based worker cannot start Python. Use a pool of ' ...
        'processes, as with parpool(''local''), or pass a batch with the option ''workers''']);
end
for k = 1:reply.warning_count
    warning(['gobmd:' decoded(reply.(sprintf('warning_type_%d', k)))], '%s', ...
        decoded(reply.(sprintf('warning_text_%d', k))));
end
if isfield(reply, 'error_text')
    error(['gobmd:' decoded(reply.error_type)], '%s', decoded(reply.error_text));
end
if isfield(reply, 'statuses')
    % They travel as numbers, since a cell array is slow to write.
    names = regexp(reply.statuses, ',', 'split');
    statuses = reshape(names(reply.result.status), size(reply.result.status));
    if isscalar(statuses)
        statuses = statuses{1};
    end
    reply.result.status = statuses;
end
reply = reply.result;
end

function request = with_cells(request, k, key, cells)
% A cell array has an entry for each user or antenna. A struct holds points and their labels.
request.(sprintf('count_%d', k)) = numel(cells);
for i = 1:numel(cells)
    parts = {'value', cells{i}};
    if isstruct(cells{i})
        if ~all(isfield(cells{i}, {'points', 'labels'}))
            error('gobmd:InputError', 'a struct in %s needs the fields points and labels', key);
        end
        parts = {'value', cells{i}.points, 'labels', cells{i}.labels};
    end
    for p = 1:2:numel(parts)
        if is_text(parts{p + 1})
            request.(sprintf('%s_text_%d_%d', parts{p}, k, i)) = encoded(parts{p + 1});
        else
            request.(sprintf('%s_%d_%d', parts{p}, k, i)) = numbers(key, parts{p + 1});
        end
    end
end
end

function value = numbers(name, value)
if isa(value, 'dlarray')
    value = extractdata(value);
end
if isa(value, 'gpuArray')
    value = gather(value);
end
if ~(isnumeric(value) || islogical(value))
    error('gobmd:InputError', '%s must hold numbers, not a %s', name, class(value));
end
if isreal(value)
    value = full(value);  % Octave keeps ranges and diagonal matrices in forms of their own
else
    % Unlike full, complex keeps an imaginary part that is zero.
    value = complex(full(real(value)), full(imag(value)));
end
end

function yes = is_text(value)
yes = ischar(value) || (isstring(value) && isscalar(value));
end

function bytes = encoded(text)
% As UTF-8 bytes, since MATLAB and Octave save text in different ways.
bytes = unicode2native([' ' reshape(char(text), 1, [])], 'UTF-8');
end

function text = decoded(bytes)
text = native2unicode(uint8(bytes), 'UTF-8');
end
