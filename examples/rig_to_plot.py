"""From a rig to a design, a simulation and a plot, with no ROS. Each `# %%` starts a notebook cell."""

# %% Describe the plumbing: two tanks in series, with a sensor on the lower one alone.
import tank_control

rig = {
    "tanks": {
        "upper": {"area": "50 cm^2", "outlet": "0.2 cm^2", "height": "60 cm", "drains_to": "lower"},
        "lower": {"area": "80 cm^2", "outlet": "0.2 cm^2", "height": "40 cm"},
    },
    "pumps": {"pump": {"unit": "V", "gain": "5 cm^3/s/V", "max": 12, "feeds": "upper"}},
    "sensors": ["lower"],
    "controlled": {"lower": "15 cm"},
}
point = tank_control.load_rig(rig).operating_point
print(f"{point.input[0]:.2f} V holds the levels {point.state} m")

# %% Choose a controller. Its tuning and its estimator are derived from the rig.
experiment = {
    "rig": rig,
    "period": 2,
    "duration": 1500,
    "controller": {"type": "lqi"},
    "reference": {"type": "steps", "steps": [{"at": 50, "value": "20 cm"}]},
    "simulation": {"noise": "0.5 mm", "disturbances": [{"at": 750, "into": "lower", "flow": "-3 mL/s"}]},
}
margins = tank_control.design(experiment)["closed_loop"]["margins"]["pump"]
print(f"Phase margin: {margins['phase']:.0f} degrees")

# %% Simulate it on a pump that is 10 % weaker than the model says.
result = tank_control.simulate(experiment, {"simulation.true_rig.pumps.pump.gain": "4.5 cm^3/s/V"})
print(result)
tank_control.plot(result, "rig_to_plot.png")
