import os

# scripts/slurm-cluster.sh sets this. Without it, those tests would submit to a site's own Slurm.
collect_ignore = [] if os.environ.get("HPCCLUST_TEST_CLUSTER") else ["cluster"]
