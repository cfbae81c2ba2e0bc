"""Comparing other simulators' results, and lab data, with ours."""
