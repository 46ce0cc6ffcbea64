"""Draw thresholds.png, beside this script, from the CSV files of examples/threshold_beta.py.

Run it in the folder that holds them.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import tnqec

studies = [tnqec.thresholds.fit(f"threshold_beta_{beta}.csv") for beta in (1, "inf")]
figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
tnqec.plot.threshold(*studies, ax=ax).set_title("The planar code under bit flips")
names = {"exact:beta=inf": "Likeliest error", "exact": "Maximum likelihood"}
for text in ax.get_legend().get_texts():
    decoder, _, rest = text.get_text().partition(": ")
    if rest:
        text.set_text(f"{names[decoder]}: {rest}")
figure.savefig(Path(__file__).with_name("thresholds.png"), dpi=110)
