"""How grave each warning is. docs/reference/warnings.md says what they mean.

`critical`: do not use the figure. `caution`: it may be far off. `info`: something was assumed,
left out or chosen, as happens in a good fit too.
"""

from typing import Literal, get_args

Severity = Literal["critical", "caution", "info"]
GRAVEST_FIRST: tuple[Severity, ...] = get_args(Severity)

_CODES: dict[Severity, str] = {
    "critical": """
        filter_not_invertible no_systematic_risk pd_at_0_or_1 response_against_signs
    """,
    "caution": """
        age_bands_fixed attribute_outside_sample comparison_incomplete covariates_not_stationary
        differences_from_baseline errors_autocorrelated factors_unsettled few_losses
        few_parameter_draws few_tail_paths fit_failed fit_not_converged forecasts_missing
        horizon_before_response import_differs inputs_outside_sample lgd_not_downturn lgd_off_sample
        lgd_outside_history likelihoods_not_comparable loans_not_matched long_run_outside_history
        loss_not_reached mixed_currencies negative_persistence no_stayers not_conditional
        not_converged not_identified own_pd_out_of_proportion pd_not_monotone pd_outside_history
        pds_not_checked periods_apart pits_not_uniform poor_importance_weights possible_free_text
        possible_shares possible_snapshots possible_total rare_event_paths rating_unobserved
        ratings_out_of_order response_against_history scenario_gaps scenario_outside_sample
        scenario_start_lost scenario_weak_response scores_overdispersed shared_variation_diversified
        shared_variation_left_out shocks_as_noise sources_merged spreads_not_rising
        stage_below_arrears staging_not_tested stale_credit_data start_outside_sample static_model
        tail_thinner_than_history too_few_origins total_kept unit_doubtful unit_not_understood
    """,
    "info": """
        age_bands_advanced annuity_assumed arrears_unknown bands_assumed ccf_assumed
        cells_not_listed century_assumed codes_applied coefficients_integrated column_ignored
        column_is_text column_unreadable contributions_by_segment_only counts_from_shares
        covariates_forecast covariates_own_lags data_added data_removed data_replaced
        date_order_assumed defaulted defaults_from_rates drives_factors_ignored edf_aggregated
        edf_boundary empty_transitions encoding_assumed error_from_parameter_draws
        events_without_exposures events_without_lgd exposures_beyond_events faint_factor
        few_defaults figures_not_split firm_from_name firms_alike firms_unknown fixed_not_refitted
        frequency_assumed groups_left_out groups_not_scored groups_replaced higher_point_unconverged
        history_counted history_end_assumed horizon_converted id_in_other_period idle_factor
        later_data_unseen learnt_from_sample lgd_averaged lgd_boundary log_score_rough long_gap
        macro_steps_limited macro_within_factor matured maturity_assumed maturity_from_date
        missing_covariates movement_merged net_recoveries no_covariates no_defaults no_exposures
        no_factor_loadings no_factor_std_error no_firms_today no_frailty_loadings no_lgd no_rows
        no_scenario not_counted not_discounted not_marked_to_market not_tested nothing_changed
        null_on_bound on_bound origination_from_rating origins_not_scored outliers own_pd_moved
        own_pd_no_migration pd_not_floored percent_kept period_incomplete preset_choice
        rates_assumed rating_from_pd rating_scale_unknown ratings_assumed ratings_grouped
        repeated_ids rows_changed rows_dropped rows_left_out sample_moments scenario_averaged
        scenario_ignored_by_member scenario_incomplete scenario_jump_off scenario_series_unused
        scenario_spread series_added series_averaged series_dropped series_empty series_not_tested
        settings_unused stage_moved starts_disagree tail_below_worst_year terms_dropped
        test_withheld title_skipped unit_assumed unknown_cells unused_columns unused_terms
        values_undefined weakly_identified
    """,
}
SEVERITIES = {code: severity for severity, codes in _CODES.items() for code in codes.split()}
