"""The time and memory of `ultracap simulate` on an hour's profile, start-up included."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.replay import measure


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hour.csv"
        for name, column, rate_hz, peak, pulse in (
            ("current at 10 Hz", "current_a", 10, 100, 0),
            ("power at 100 Hz", "power_w", 100, 3000, 0),
            ("current at 100 Hz, with 360 pulses past the limit", "current_a", 100, 60, 395),
        ):
            times_s = np.arange(3600 * rate_hz) / rate_hz
            values = -peak * np.sin(times_s * np.pi / 5)
            if pulse:
                values[np.arange(len(values)) % 1000 < 5] = -pulse
            values += 0.001 * peak - values.mean()  # a little more in than out, for the losses
            np.savetxt(path, np.column_stack([times_s, values]), "%.2f", ",", header=f"time_s,{column}")
            seconds, megabytes = measure("simulate", str(path))
            print(f"an hour of {name}: {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
