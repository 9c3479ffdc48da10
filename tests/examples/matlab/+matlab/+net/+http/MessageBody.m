function body = MessageBody(data)
% MATLAB sends only uint8 as it is. It would quote a text as one JSON string.
assert(isa(data, 'uint8'));
body = struct('Data', data);
end
