function options = HTTPOptions(varargin)
options = struct(varargin{:});
end
