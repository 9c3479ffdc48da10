"""The mean and the covariance of the state: exact for a linear drift, and to first order for weak noise."""
