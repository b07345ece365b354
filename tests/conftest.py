from hypothesis import HealthCheck, settings

settings.register_profile(
    "flowloom", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("flowloom")
