"""From a monitor's settings to the detectors of its streams: design, learn, update, calibrate and store."""
