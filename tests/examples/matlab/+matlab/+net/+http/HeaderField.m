function field = HeaderField(name, value)
% A stand-in for MATLAB's class, as are the other files in this folder.
field = struct('Name', name, 'Value', value);
end
