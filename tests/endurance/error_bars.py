"""The errors of coarse grids at L = inf, against fine grids on seeded models: `make test-bars`."""

from collections import defaultdict

import numpy as np

from tests.infinite.coverage import misses, random_job


def test_errors_cover_the_values_of_fine_grids():
    ratios = defaultdict(list)
    for seed in range(1, 15):
        for key, found in misses(random_job(seed)).items():
            ratios[key] += found
    for (kind, name), found in sorted(ratios.items()):
        covered = np.count_nonzero(np.array(found) <= 1)
        print(f"{kind:26} {name:17} {covered:3} of {len(found):3}, worst {max(found):.2f} bars")
    for (kind, name), found in ratios.items():
        # Three grids show no trend, so their bar is an estimate that a rare value may exceed.
        assert max(found) <= (2 if kind.startswith("three grids") else 1), (kind, name)
    assert np.mean(np.concatenate(list(ratios.values())) <= 1) > 0.99
