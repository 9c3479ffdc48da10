% From a trap's calibration to the volts that move it 100 nm with the least work, in MATLAB or Octave.
% Start the service first. Then, in this folder: octave --no-gui trap_waveform.m

problem.model = struct('kind', 'trap', 'stiffness_pn_per_nm', 0.1287225353, ...
                       'bead_diameter_um', 4.89, 'viscosity_pa_s', 0.00089, 'temperature_k', 298.15);
problem.target.control = 100;  % nm
problem.duration = 1e-3;       % s

request = problem;
request.output = struct('sample_rate', 100e3, 'gain', 0.01, 'range', [-10, 10]);
waveform = equishift_request('/v1/waveforms', request);
volts = waveform.samples;  % One row for each sample and one column for each channel, as write(daq, volts) takes.
fprintf('%d samples at %g Hz, from %.4f V to %.4f V\n', size(volts, 1), waveform.sample_rate, ...
        volts(1), volts(end));
fprintf('Work as played: %.2f kT\n', waveform.cost_kt);

request = problem;
request.trials = 20000;
simulation = equishift_request('/v1/simulations', request);
work = simulation.points(1).work;
fprintf('Work in single runs: %.0f +- %.0f kT\n', work.mean_kt, work.std_kt);
