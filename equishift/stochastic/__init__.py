"""The method that designs under noise: one driver, over the estimators' gradients."""
