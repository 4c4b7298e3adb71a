# bpr run configs/crb.yaml --cluster experiments/cluster/cluster.yaml
# docs/clusters.md describes every key.
scheduler: slurm      # or pbs, sge, lsf
jobs: 4               # in the queue at once
cores: 4              # per job; each runs one worker
memory: 8GiB          # per job
walltime: 01:00:00    # a job that reaches it is replaced

# queue: short
# account: my-project
# interface: ib0      # the network that this machine and the jobs share
# job_script_prologue:
#   - module load python
# job_extra_directives:
#   - --qos=normal
