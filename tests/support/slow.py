"""Slow tests that neither a mark nor a fixture gives away: by folder, file or test, from `tests/`."""

SLOW = (
    "deploy/test_files.py::test_the_validator_accepts",
    "monitors/charts/test_arma.py::test_a_limit_past_simulation_is_extrapolated_and_says_so",
    "monitors/charts/test_arma.py::test_a_stand_in_gap_is_long_enough_and_none_is_not",
    "monitors/charts/test_arma.py::test_an_extrapolated_cusum_agrees_with_the_exact_one",
    "monitors/charts/test_arma.py::test_the_forecast_equation_agrees_with_simulation",
    "monitors/charts/test_continuous.py::test_exact_run_length_agrees_with_simulation",
    "monitors/charts/test_contract.py::test_every_exact_run_length_agrees_with_simulation",
    "monitors/charts/test_contract.py::test_the_bank_false_alarms_at_the_designed_rate",
    "monitors/charts/test_cuscore.py::test_extrapolation_agrees_with_an_exact_run_length",
    "monitors/design/test_design.py::test_importing_the_library_is_light_and_using_it_loads_no_kafka",
    "monitors/runlength/test_estimated.py::test_the_budget_holds_for_the_promised_share_of_real_baselines",
    "monitors/design/test_gauges.py",
    "monitors/charts/test_gauging.py::test_a_walk_clears_once_and_in_a_time_that_does_not_grow_with_the_fault",
    "monitors/charts/test_gauging.py::test_step_agrees_with_the_chain",
    "monitors/test_gtsq_blueprint.py",
    "monitors/charts/test_mv.py::test_exact_run_length_agrees_with_simulation",
    "streams/formats/files/test_properties.py",
    "streams/formats/messages/test_confluent.py::test_a_few_bytes_cannot_stand_for_millions_of_records",
    "streams/formats/messages/test_real_producers.py",
    "streams/cli/test_arl_and_design.py::test_compare_ranks_and_draws_each_chart",
    "streams/cli/test_arl_and_design.py::test_printed_design_feeds_back_into_arl",
    "streams/cli/test_arl_and_design.py::test_progress_bar_goes_to_a_terminal_and_leaves_stdout_as_json",
    "streams/cli/test_commands.py",
    "streams/demo/test_demo.py",
    "streams/metrics/test_metrics.py::test_scrapes_are_whole_while_another_thread_adds_streams_and_edits_monitors",
    "test_docs.py::test_commands_print_what_the_page_shows",
    "test_docs.py::test_python_examples_give_what_the_page_shows",
    "test_references.py",
)

#: These run the product from end to end, and so are in every run whatever they take.
QUICK = (
    "streams/cli/test_watch.py::test_with_no_flags_it_finds_the_step_and_says_what_it_chose",
    "streams/worker/test_end_to_end.py::"
    "test_the_topic_holds_what_watch_gives_through_a_kill_and_the_metrics_agree[simulated]",
)
