"""A monitored actuator with a backup.

Reproduces Figs. 3 to 5 of Hu and Seiler, "A Probabilistic Method for Certification of
Analytically Redundant Systems". Thresholds and faults are in noise deviations.
"""

import numpy as np

import ltifdi as fdi

life = fdi.Exponential(mtbf_hours=1000)
triplex = fdi.k_out_of_n(2, life, life, life)


def monitor(fault):
    return fdi.Monitor(fdi.ar1(0.0, dt=0.01), 8.4, fdi.Fault("fault", fault), deadline_steps=20)


def duplex(fault):
    return fdi.duplex_reliability(monitor(fault), life, life)


# Fig. 3: too low a threshold throws the primary away, and too high a one never leaves it.
thresholds = np.linspace(0.02, 16, 800)
small, large = (fdi.threshold_sweep(duplex(fault), thresholds) for fault in (1, 10))
axes = small.plot(label="fault 1", title="Duplex actuator").axes[0, 0]
axes.axhline(triplex.probability(), color="k", linestyle=":", label="triplex")
large.plot(ax=axes, label="fault 10").figure.savefig("duplex_fig3.png")
assert small.probability.max() > 1.05 * life.cdf(1.0)  # Worse than one actuator alone.
assert np.allclose(large.probability[[0, -1]], 1e-3, rtol=1e-3, atol=0)

plateau = fdi.optimal_threshold(duplex(10), factor=1.01)
print(plateau)
assert plateau.plateau[0] < 8.4 < plateau.plateau[1]
print(fdi.compare_architectures({"simplex": life, "triplex": triplex, "duplex": plateau.design}))
assert plateau.probability < 1e-6 < triplex.probability()

# Fig. 4: below a fault of 2, no threshold helps.
optima = fdi.fault_size_sweep(duplex(1), [*np.arange(1.5, 7, 0.5), 8, 10])
print(optima)
optima.plot(title="Duplex actuator").figure.savefig("duplex_fig4.png")
assert (np.diff(optima.probability) < 0).all()
assert optima.probability[optima.size <= 2].min() > 0.98e-3

# Fig. 5: the best threshold sits at a single-frame false-alarm probability of 5e-7.
best = fdi.optimal_threshold(duplex(3.5))
roc = fdi.roc_curve(monitor(3.5), np.append(thresholds, best.threshold))
roc.plot(mark=best.threshold, scale="linear", title="Fault 3.5").figure.savefig("duplex_fig5.png")
at_best = [roc.p_false_alarm[-1], roc.p_detection[-1], roc.false_alarm[-1], roc.detection[-1]]
print(best)
print("P_F {:.3e}, P_D {:.4f}; per hour {:.4f}, within the deadline {:.4f}".format(*at_best))
assert np.allclose(at_best, [4.895e-7, 0.06296, 0.16157, 0.72763], rtol=1e-3, atol=0)

check = fdi.simulate_reliability(best.design)
print(check)
assert check.agrees
