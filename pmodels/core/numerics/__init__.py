"""Numbers and Ops that know of no model: kernels, shock laws, variances and unit roots."""
