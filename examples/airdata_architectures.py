"""Pressure altitude from three static ports, or from two and the integrated climb rate.

Both vote in the same way, on the same nuisance budget. Every sensor can fail, and every healthy one
is at its tolerance. The rates and tolerances are examples for a small unmanned aircraft.
"""

import ltifdi as fdi
from ltifdi import airdata

trim = airdata.Trim(airspeed=45.0, path_angle_deg=0.5, altitude=200.0)
life = fdi.Exponential(mtbf_hours=1000)  # Of every sensor.
DEADLINE = 120.0  # Seconds. A blocked port is then 47 m wrong in this climb.
NUISANCE = 1e-10  # Strict, because two channels left alone trip far more often than three.
ICING = 0.01  # The share of blockages that strike every port and probe at once.

# The monitors compare means over half a second: ten readings with a deviation of 34.5 Pa.
ports = {"dt": 0.5, "static_std_per_sample": 10.9}
blocked = [airdata.blocked_port(trim, f"static_fault_{port}") for port in (1, 2, 3)]
climb_rate_faults = [
    airdata.blocked_port(trim, "total_fault"),
    fdi.Fault("path_angle_fault_deg", 1.0),
]
designs = {
    "three ports": {
        "sensors": airdata.physical_triplex(trim, **ports, static_tolerance=25.0),
        "faults": blocked,
        "lifetimes": [life, life, life],
    },
    "two ports + climb rate": {
        "sensors": airdata.analytical_triplex(
            trim, **ports, washout_pole=0.01, path_angle_tolerance_deg=0.1, airspeed_tolerance=1.0
        ),
        "faults": [*blocked[:2], climb_rate_faults],
        "lifetimes": [life, life, [life, life]],
    },
}

results = {}
for name, design in designs.items():
    rule = fdi.Consecutive(10.0, duration=2.0)  # The budget replaces the threshold.
    result = fdi.triplex_reliability(**design, rule=rule, deadline=DEADLINE, nuisance=NUISANCE)
    print(f"{name}: threshold {result.rule.level:.1f} m, nuisance {result.nuisance:.1e} an hour")
    results[name] = result
    results[f"{name}, icing"] = fdi.triplex_reliability(
        **design, rule=result.rule, deadline=DEADLINE, common_cause=ICING
    )

comparison = fdi.compare_architectures({"one port": life, **results})
print(comparison)
print("""
What each cannot see
  One port: anything. Every failure misleads.
  Both voters: a blockage in level flight, until the altitude changes; an error below the
    threshold; and two ports that block at about the same time, which outvote the third channel.
  Two ports + climb rate, besides: a blocked pitot tube within the deadline, and a port whose error
    grows at less than 0.2 m/s, which the washout hides. It takes a lasting updraught for a fault
    unless the path angle is inertial.
""")
comparison.plot(title="Pressure altitude").figure.savefig("airdata_architectures.png")

for name in designs:
    outcomes = results[f"{name}, icing"].outcomes
    assert outcomes["loss"].upper <= 1e-5
    assert outcomes["misleading"].upper <= 1e-4
    assert outcomes["nuisance"].upper <= NUISANCE
