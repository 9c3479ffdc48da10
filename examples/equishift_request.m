function answer = equishift_request(route, request)
%EQUISHIFT_REQUEST  Call the Equishift service from MATLAB or Octave.
%   ANSWER = EQUISHIFT_REQUEST(ROUTE, REQUEST) posts the struct REQUEST to a route such as
%   '/v1/waveforms', and returns the response as a struct. A series is a matrix with one row for
%   each time. For a queued route it waits for the job, and returns the job's result.
%
%   The address and the key come from the environment variables EQUISHIFT_URL and
%   EQUISHIFT_API_KEY. A refusal raises the error 'equishift:CODE', and each of the service's
%   warnings the warning 'equishift:CODE'.
%
%   MATLAB sends the request with its own HTTP interface (R2016b or later), and starts no other
%   program. Octave has none that can send JSON, so there the program curl does it.

answer = call(route, jsonencode(request));
if isfield(answer, 'status')
    while any(strcmp(answer.status, {'queued', 'running'}))
        answer = call(['/v1/jobs/' answer.id '?wait=30'], '');
    end
    if strcmp(answer.status, 'failed')
        error(['equishift:' answer.error.code], '%s', answer.error.detail);
    elseif strcmp(answer.status, 'cancelled')
        error('equishift:cancelled', 'The job was cancelled.');
    end
    answer = answer.result;
end
for index = 1:numel(answer.warnings)
    warning(['equishift:' answer.warnings(index).code], '%s', answer.warnings(index).message);
end
end

function answer = call(route, body)
url = getenv('EQUISHIFT_URL');
if isempty(url)
    url = 'http://127.0.0.1:8000';
end
url = [regexprep(url, '/$', '') route];
key = getenv('EQUISHIFT_API_KEY');
if isempty(which('matlab.net.http.RequestMessage'))
    answer = jsondecode(send_from_octave(url, key, body));
else
    answer = jsondecode(send_from_matlab(url, key, body));
end
if isfield(answer, 'code')
    error(['equishift:' answer.code], '%s', answer.detail);
end
end

function text = send_from_matlab(url, key, body)
% Unlike webwrite, this interface hands over the body of a refusal, which names the remedy.
header = matlab.net.http.HeaderField('Accept', 'application/json');
if ~isempty(key)
    header(end + 1) = matlab.net.http.HeaderField('Authorization', ['Bearer ' key]);
end
if isempty(body)
    request = matlab.net.http.RequestMessage('GET', header);
else
    header(end + 1) = matlab.net.http.HeaderField('Content-Type', 'application/json');
    bytes = unicode2native(body, 'UTF-8');
    request = matlab.net.http.RequestMessage('POST', header, matlab.net.http.MessageBody(bytes(:)));
end
is_local = ~isempty(regexp(url, '^https?://(127\.0\.0\.1|localhost)[:/]', 'once'));
options = matlab.net.http.HTTPOptions('ConvertResponse', false, 'Authenticate', false, ...
                                      'UseProxy', ~is_local, 'ConnectTimeout', 60);
try
    response = request.send(url, options);
catch failure
    error('equishift:unreachable', 'No answer from %s. %s', url, failure.message);
end
text = response.Body.Data;
if isa(text, 'uint8')
    text = native2unicode(text(:)', 'UTF-8');
end
text = char(text);
end

function text = send_from_octave(url, key, body)
folder = tempname();
mkdir(folder);
tidy = onCleanup(@() remove_folder(folder));
files = fullfile(folder, {'options', 'request', 'response'});

% In a file, the options need no quoting for the shell, and the key stays out of the process list.
options = [option('url', url), option('output', files{3})];
if ~isempty(key)
    options = [options, option('header', ['Authorization: Bearer ' key])];
end
if ~isempty(body)
    write_text(files{2}, body);
    options = [options, option('data-binary', ['@' files{2}])];
end
write_text(files{1}, options);
[status, output] = system(['curl --silent --show-error --stderr - --noproxy 127.0.0.1,localhost ' ...
                           '--config "' files{1} '"']);
if status ~= 0
    error('equishift:unreachable', 'No answer from %s. %s', url, output);
end
text = fileread(files{3});
end

function line = option(name, value)
line = sprintf('%s = "%s"\n', name, strrep(strrep(value, '\', '\\'), '"', '\"'));
end

function write_text(name, text)
file = fopen(name, 'w');
fwrite(file, unicode2native(text, 'UTF-8'));
fclose(file);
end

function remove_folder(folder)
delete(fullfile(folder, '*'));
rmdir(folder);
end
