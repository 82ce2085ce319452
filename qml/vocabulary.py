"""What statsmodels, arch and PyMC call things, and what we do. `familiar.py` applies it.

A table maps their words, parted by spaces, to sentences of advice. The first sentence that applies
is given. One applies if the first name that it quotes is a member of the object, a keyword of the
call or a choice of the option, or if it quotes none.
"""

from collections.abc import Mapping, Sequence

Table = Mapping[str, Sequence[str]]

SAME_KEYWORDS = (
    ("X", "exog", "x"),
    ("y", "panel", "endog"),
    ("h", "horizon", "steps"),
    ("n", "nobs", "nsimulations"),
    ("draws", "samples", "simulations"),
    ("seed", "random_seed", "random_state"),
    ("progress", "progressbar"),
    ("sampler", "nuts_sampler"),
    ("innovations", "dist", "distribution"),
    ("volatility", "vol"),
    ("restrictions", "r_matrix"),
    ("lags", "nlags"),
    ("maxiter", "max_iter"),
    ("residuals", "resid"),
    ("criterion", "ic"),
    ("names", "model_names"),
    ("path", "fname", "buf"),
)
"""Keywords with one meaning. Each is read as the first of its row that the call takes."""

SAME_VALUES = {
    "robust": "sandwich",
    "classic": "hessian",
    "gaussian": "normal",
    "t": "student_t",
    "studentst": "student_t",
    "studentt": "student_t",
}
"""Values with one meaning, for the options in `VALUES`. Those also ignore capitals."""

VALUES: Mapping[str, Table] = {
    "cov_type": {
        "hc1 hc2": ['Use `"hc0"` for White\'s errors, or "hc3" for a small sample.'],
        "hc0 hc1 hc2 hc3 white robust_oim robust_approx": [
            'The errors that allow for a changing variance are `"sandwich"`, the default. With '
            "small_sample=False, those of qml.fit are exactly White's."
        ],
        "nonrobust unadjusted oim approx": [
            'Use `"gauss_newton"` for the textbook errors of least squares, or "hessian" for '
            "those of maximum likelihood.",
            'The errors that take the model to be true are `"hessian"`.',
        ],
        "newey-west kernel bartlett": ['Use `"hac"`, with hac_lags= for the number of lags.'],
        "cluster clustered hac-panel hac-groupsum": [
            'Use `"hac"` for errors that are correlated over time. Errors by cluster come from '
            "qml.fit(model, units=...), for a PyMC model."
        ],
    },
    "innovations": {
        "skewt skewstudent ged": [
            'The law with heavy tails is `"student_t"`. pmodels.ObservationDriven takes others.'
        ]
    },
    "volatility": {
        "arch egarch figarch aparch harch": [
            'There is `"garch"`, which is GARCH(1, 1). pmodels.ObservationDriven takes a '
            "recursion of your own."
        ]
    },
    "sampler": {
        "numpyro blackjax": [
            'Use `"nutpie"` or "pymc", or give model.pymc_model to pm.sample for another sampler.'
        ]
    },
}

_IN_SAMPLE = (
    "`fitted` has the predictions within the sample, and forecast(h) those beyond it.",
    "`noncausal` has the bubble within the sample, where residuals are shocks and not prediction "
    "errors. Use forecast(h) to look beyond it.",
    "`bubbles` has the bubbles within the sample. Use forecast(h) to look beyond it.",
    "`states` has what sets each date's law within the sample. Use forecast(h) to look beyond it.",
    "The one-step predictions within the sample are model.y less `residuals`. Use forecast(h) to "
    "look beyond it.",
)

ATTRIBUTES: Table = {
    # Of models.
    "fit fit_regularized fit_map find_MAP": [
        "Use `qml()` for the maximum-likelihood estimate, or sample() for the posterior."
    ],
    "fit sample qml": [
        "This is fitted already. To fit again, use `model.qml()` or model.sample()."
    ],
    "fix fix_params fit_constrained filter smooth": [
        "To hold parameters, build the model with fixed={label: value}, and call `qml()`."
    ],
    "from_formula": [
        "This model takes no formula: pass it the data. RobustRegression, TimeVaryingRegression "
        "and StochasticRegression take one.",
    ],
    "endog endog_names data": ["The data are `y`.", "The data are `model.y`."],
    "exog exog_names x": ["The regressors are `X`.", "Any regressors are `model.X`."],
    "param_names parameter_names free_RVs": [
        "The labels are `params.index`.",
        "The table `priors` lists the parameters.",
    ],
    "start_params starting_values initial_point": [
        "The starts come from the data, and `qml(start={label: value})` adds one."
    ],
    "loglike loglikeobs score score_obs hessian logp compile_logp named_vars observed_RVs "
    "to_graphviz": ["The density is in `pymc_model`. A fit has loglik, its maximum."],
    "select_order": [
        "Use `auto(y)`, which chooses the lags.",
        "Use pmodels.compare on a fit of each order, or pmodels.bubbles.select_order.",
    ],
    "auto": [
        "Use pmodels.compare on a fit of each variant. For a bubble model, "
        "pmodels.bubbles.select_order(y) chooses the lags and leads."
    ],
    "sample_prior_predictive prior": [
        "Use `prior_predictive()`.",
        "Use `model.prior_predictive()`.",
    ],
    "clone": ["To take an estimate to more data, use `qml().apply(new_data)`."],
    # Of estimates.
    "bse stderr std_errors se sd": ["Use `std_err`."],
    "HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3 get_robustcov_results "
    "cov_params_approx cov_params_oim cov_params_opg cov_params_robust cov_params_robust_approx "
    "cov_params_robust_oim": ["Use `covariance(cov_type)`, or refit with qml(cov_type=...)."],
    "cov_params param_cov normalized_cov_params cov": ["Use `cov`.", "Use `draws.cov()`."],
    "alpha beta coef coef_ coefs arparams maparams sigma2 sigma_u scale": [
        "The estimates are in `params`."
    ],
    "zvalues tstats": ["Use `tvalues`."],
    "pvalues tvalues zvalues tstats": [
        "A test has one `pvalue`.",
        "A posterior has `draws` in their place: use conf_int(), or (draws > 0).mean().",
    ],
    "llf loglikelihood log_likelihood loglike": ["Use `loglik`."],
    "llf_obs log_likelihood": ["That of each draw and date is in `idata.log_likelihood`."],
    "aicc hqic fpe info_criteria": ["The criteria are `aic`, bic and tic (Takeuchi's)."],
    "loo waic elpd_loo aic bic tic aicc hqic llf loglik loglikelihood": [
        "A posterior is judged by `elpd`, its leave-one-out log score. model.qml() has loglik, "
        "aic, bic and tic."
    ],
    "rsquared rsquared_adj ssr sse mse mae mse_resid": [
        "Compute it from `residuals` and model.y. pmodels.compare and pmodels.backtest rank models."
    ],
    "df_model df_resid num_params k_params": ["See `nobs` and params."],
    "convergence_flag mle_retvals optimization_result success": [
        "See `converged`, optima and warnings."
    ],
    "converged rhat r_hat ess divergences sample_stats": ["Use `diagnose()`."],
    "t_test f_test wald_test_terms t_test_pairwise fvalue f_pvalue test_causality": [
        'Use `wald_test`, as in wald_test("a = 0, b = c").'
    ],
    "compare_lr_test compare_f_test compare_lm_test": [
        "Use `wald_test` on the larger model, or pmodels.compare."
    ],
    "summary2 summary_frame summary_table": ["Use `summary()`, or summary().to_frame()."],
    "as_latex as_latex_tabular": ["Use `to_latex()`."],
    "as_text": ["Use str() for the text, or `to_markdown()`."],
    "as_csv as_html tables": ["Use `to_frame()`, which gives a pandas table."],
    "to_latex to_markdown to_frame": ["That is a method of `summary()`."],
    "resid resids wresid resid_response": ["Use `residuals`."],
    "std_resid resid_pearson standardized_forecasts_error": [
        "Divide the residuals by `volatility`.",
        "A model with `states` has residuals that are standardised already.",
        "`residuals` are not standardised; plot_diagnostics() draws those that are.",
    ],
    "conditional_volatility volatility": [
        "Use `volatility`.",
        "It follows from `states`. Take the square root if your state is a variance. A Student-t's "
        "sigma is its scale: multiply it by sqrt(nu / (nu - 2)).",
        "The standard deviation of each one-step prediction is in `predictions()`.",
        "The shocks of this model have a constant scale, which is in `params`.",
    ],
    "fittedvalues fitted predict get_prediction": _IN_SAMPLE,
    "filtered_state smoothed_state predicted_state states get_smoothed_decomposition": [
        "See `smoothed_trend` and trend.",
        "See `coef`.",
        "See `states`.",
        "See `trend`.",
        "See `factors`.",
    ],
    "get_forecast forecast_interval": ["Use `forecast(h)`, which has mean and interval(level)."],
    "plot_predict plot_forecast hedgehog_plot": ["Use `forecast(h).plot()`."],
    "append extend": ["Use `apply(new_data)`, which keeps the estimates."],
    "simulate simulate_var": ["Use `model.simulate(params, n)`, or forecast(h).draws."],
    "test_serial_correlation test_whiteness acorr_ljungbox": ["Use `autocorrelation()`."],
    "test_heteroskedasticity arch_lm_test test_normality test_serial_correlation test_whiteness "
    "diagnostic_summary autocorrelation": [
        "`ppc()` checks the residuals, and cusq() tests for a change in their variance."
    ],
    "to_netcdf to_pickle load": ["Use `save(path)`, and pmodels.load(path) to read it."],
    # Of posteriors.
    "posterior trace inference_data observed_data get_values varnames": [
        "`idata` has the draws for ArviZ, and draws has them as a table."
    ],
    "to_dataframe": ["Use `idata` or draws.", "Use `summary().to_frame()`."],
    "sample_posterior_predictive posterior_predictive plot_ppc log_prior to_inference_data": [
        "`to_arviz()` adds the prior and predictive draws. ppc() checks the model, and forecast(h) "
        "looks ahead.",
        "`ppc()` checks replicates against the data, and forecast(h) looks ahead.",
    ],
    "plot_trace plot_posterior": ["Give `idata` to ArviZ."],
    "hdi": ["Use `conf_int(level)`, which has equal tails.", "Use `interval(level)`."],
    "mean": ["The estimates or posterior means are `params`."],
    # Of forecasts and tests.
    "predicted_mean values": ["Use `mean`."],
    "conf_int": ["Use `interval(level)`, where level is the coverage, such as 0.95."],
    "se_mean se variance var_pred_mean": [
        '`quantile` and interval give the spread, as do draws.std("draw") and draws.var("draw").'
    ],
    "residual_variance": [
        '`quantile` and draws.var("draw") give the spread of y itself, which includes that of its '
        "future mean."
    ],
    "simulations": ["Use `draws`."],
    "row_labels index": ["The dates are `mean.index`."],
    "stat tvalue fvalue test_statistic": ["Use `statistic`."],
    "pval p_value": ["Use `pvalue`."],
    "crit_value crit_vals": ["Use `critical_values`."],
    # Of a result, but asked of a model or of the other kind of result.
    "params summary summary2 forecast get_forecast predict get_prediction resid residuals "
    "fittedvalues bse std_err pvalues conf_int llf loglik aic bic plot save idata trace posterior "
    "conditional_volatility sample_posterior_predictive": [
        "That belongs to a result. Fit the model first, with `qml()` or sample()."
    ],
    "cov_type wald_test t_test f_test nobs": [
        "That belongs to a maximum-likelihood fit, which `model.qml()` gives."
    ],
    "idata draws posterior trace elpd loo waic diagnose rhat r_hat plot_trace": [
        "That belongs to a posterior, which `model.sample()` gives."
    ],
    # Of what qml.fit returns, which does not keep its model.
    "resid resids residuals std_resid fittedvalues fitted predict get_prediction forecast "
    "get_forecast conditional_volatility rsquared simulate": [
        "Compute it from `params`: a fit of a PyMC model knows nothing else of it. Or make it a "
        "pm.Deterministic, and name that in qml.fit(model, var_names=[...])."
    ],
}

KEYWORDS: Table = {
    # Of constructors.
    "p q": [
        'Use lags= for the lags of y. `volatility="garch"` is GARCH(1, 1), and takes no order.'
    ],
    "order seasonal_order p ar ma": [
        "Use lags= and `leads=`, the orders of the backward and the forward polynomial.",
        "Use lags= for the lags of y, and `errors=(p, q)` for ARMA errors.",
        "This model takes no such order. Use `lags=` for the lags of y.",
    ],
    "o power": ['`volatility="garch"` is GARCH(1, 1). pmodels.ObservationDriven takes others.'],
    "order p o q vol": [
        "Name the parameters that move in `varying=`. Each follows a recursion of order (1, 1).",
        "Write the recursion in `initial=` and update=.",
    ],
    "dist distribution innovations": [
        "Use `law=`, which takes a PyMC distribution, such as pm.StudentT.",
        "This model has `leads=`, which need heavy tails, so its shocks are always Student's t.",
    ],
    "trend mean hasconst deterministic seasonal": [
        "Use `drift=` for a drift in the trend, and intercept= for constants.",
        "Use `intercept=True` or False, and put a time trend or seasonal dummies in X.",
        "The model with `leads=` has a constant as MAR, and a stochastic trend as MARST.",
    ],
    "k_ar_diff maxlag maxlags": [
        "Use `hac_lags=`.",
        "Use `max_lags=`.",
        "Use `max_order=`.",
        "Use `lags=`.",
    ],
    "k_factors": ["Use `factors=`.", "Use `trends=`."],
    "coint_rank": ["Use `trends=`, which is the number of series less the rank."],
    "hold_back loglikelihood_burn": ["Use `burn=`, the first dates that are not scored."],
    "missing": ["Leave it out: NaN marks a gap, and keeps its place in time."],
    "rescale": ["Leave it out: no result depends on the data's units."],
    "freq dates": ["The dates are read from the index of `y`."],
    "formula data": ["Pass the data as `y`. The linear regressions also have from_formula."],
    "enforce_stationarity enforce_invertibility": ["Leave it out: the model sets its own limits."],
    "window span": ['Use `bandwidth=`. With kernel="flat", one_sided=True it is a rolling window.'],
    "p0 x0": ["Use `start={name: value}`."],
    # Of fitting and sampling.
    "disp update_freq show_warning verbose quiet full_output iprint": [
        "Use `progress=False` for silence.",
        "Leave it out: this prints nothing but warnings.",
    ],
    "start_params starting_values initvals": ["Use `start={label: value}`."],
    "initvals init start jitter_max_retries n_init": [
        "Leave it out: the `chains` start from the posterior's modes."
    ],
    "cov_kwds cov_config": ['Use `hac_lags=` for the lags of cov_type="hac".'],
    "groups": ["Use `units=`."],
    "method optimizer tol options method_kwargs maxeval": [
        "The optimiser is not a choice. `maxiter=` limits it, and start= adds a start."
    ],
    "first_obs last_obs": ["Slice the data before you build the model."],
    "use_t use_f scalar": ["Leave it out: the fit settles the reference distribution."],
    "step nuts nuts_sampler_kwargs max_treedepth": [
        "Use `target_accept=` and tune=, or give model.pymc_model to pm.sample."
    ],
    "return_inferencedata idata_kwargs compute_convergence_checks discard_tuned_samples": [
        "Leave it out: a posterior always has idata, with the log-likelihood, and diagnose()."
    ],
    "n_jobs njobs": ["Use `cores=`."],
    "cores": ["Use `n_jobs=`."],
    "rng": ["Use `seed=`, which takes a number or a NumPy Generator."],
    "seed random_seed random_state rng": ["Leave it out: this call takes no seed."],
    # Of tests, comparisons and tables.
    "x y endog data res": ["Pass the series, or a fitted result, as `residuals`."],
    "X exog exog_het": [
        "Fit the regression first, and pass it as `residuals`.",
        "Regressors belong to a model. Fit each one, and pass the results to rank by `criterion`.",
        "Regressors belong to a model. Fit each one, and choose its `rows`.",
    ],
    "model_df ddof": ["Leave it out: a test of `residuals` does not count the fitted parameters."],
    "alpha signif boxpierce return_df": [
        "Leave it out: a test of `residuals` gives pvalue, critical_values and to_frame()."
    ],
    "regressor_order drop_omitted": ["Use `rows=`, which chooses the rows and orders them."],
    "info_dict": ["Use `foot=` for the usual rows, and extra= for your own."],
    "precision": ['Use `under=`, which takes "std_err", "t" or "interval".'],
    # Of results.
    "alpha signif": [
        "Use `level=`, which is the coverage, 1 - alpha: level=0.95 for alpha=0.05.",
        "Intervals come from conf_int(level) or a forecast's interval(level), where level is the "
        "coverage, 1 - alpha.",
    ],
    "hdi_prob ci_prob prob": ["Use `level=`. The interval has equal tails."],
    "q": ["Use `probability=`."],
    "start end dynamic align reindex anchor": [
        "A forecast runs `h` steps from the end of the data. pmodels.backtest forecasts from "
        "earlier dates."
    ],
    "index": ["Use `dates=`."],
    "method": ["Leave it out: the forecast for `h` steps is always simulated."],
    "params": [
        "A forecast of `h` steps uses the estimates. Build the model with fixed= for others."
    ],
    "repetitions": ["Use `draws=`.", "Call it once for each path, with another `seed=`."],
    "endog y": ["Use `new_data=`, whose rows are joined to the sample."],
    "refit": ["This keeps the estimates for the `new_data`. To refit, build a model on all of it."],
    "float_format": ["Use `digits=`, the number of decimals."],
    "escape longtable": ["Leave it out: names are always escaped, and long tables go on."],
    "fig axes": ["Use `ax=`."],
    "variable var_names": ["Use `series=`."],
}
