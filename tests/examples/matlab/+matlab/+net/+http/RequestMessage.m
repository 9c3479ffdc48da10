function request = RequestMessage(method, header, body)
if nargin < 3
    body = struct('Data', uint8([]));
end
request.send = @(url, options) send(method, header, body, url, options);
end

function response = send(method, header, body, url, options)
% The test's own Python carries the request, and returns the body whatever the status.
assert(~options.ConvertResponse);
file = tempname();
tidy = onCleanup(@() delete(file));
handle = fopen(file, 'w');
fputs(handle, jsonencode(struct('method', method, 'url', url, 'header', {num2cell(header)}, ...
                                'body', {num2cell(double(body.Data))})));
fclose(handle);
[status, text] = system(sprintf('"%s" -I "%s" "%s"', getenv('PYTHON'), getenv('RELAY'), file));
assert(status == 0, 'Could not connect.');
response.Body.Data = uint8(text(:));
end
