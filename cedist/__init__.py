"""Survey estimation with replicate weights and multiple imputation."""
