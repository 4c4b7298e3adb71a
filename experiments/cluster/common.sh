# What submit-slurm and submit-pbs share. Sourced, with their arguments.
#
# Sets: shards, logs, options (an array for the submit command), and the functions
# shard_command and gather_command, which print the last lines of a job script.

refuse() {
  echo "$(basename "$0"): $1" >&2
  exit 2
}

usage="usage: $(basename "$0") [SCHEDULER_OPTION... --] CONFIG OUT SHARDS [BPR_RUN_ARGUMENT...]"
options=()
if [[ ${1:-} == -* ]]; then
  while (($#)) && [[ $1 != -- ]]; do
    options+=("$1")
    shift
  done
  shift || refuse "$usage"
fi
(($# >= 3)) || refuse "$usage"
config=$1 out=$2 shards=$3
shift 3
[[ $shards =~ ^[1-9][0-9]{0,5}$ ]] || refuse "SHARDS is '$shards'. Give a whole number from 1 up."
command -v "$submit" >/dev/null || refuse "$submit is not on the PATH. Run this where you submit jobs."
bpr=$(command -v "${BPR:-bpr}") ||
  refuse "bpr is not on the PATH. Activate its environment, or set BPR to the command's path."
[[ $bpr == /* ]] || bpr=$PWD/$bpr
arguments=("$config" --out "$out" "$@")
folder=$PWD

# Bad input is refused here, and not once in every shard after the wait in the queue.
"$bpr" run "${arguments[@]}" --shard "1/$shards" --dry-run >/dev/null

# Beside the run directory, since bpr refuses a new one that holds other files.
logs=$(realpath -ms -- "$out").logs
mkdir -p -- "$logs"
# Jobs are submitted from there, because no scheduler takes every path as an option.
cd -- "$logs"

# $1 and $2 are shell text that gives, inside the job, the shard's number and its cores.
shard_command() {
  printf 'cd %q || exit\nexec %q run --jobs "%s"' "$folder" "$bpr" "$2"
  printf ' %q' "${arguments[@]}"
  printf ' --shard "%s/%s"\n' "$1" "$shards"
}

gather_command() {
  printf 'cd %q || exit\nexec %q report -- %q\n' "$folder" "$bpr" "$out"
}

announce() {
  printf 'Shards: job %s\nGathering: job %s\nLogs: %s\n' "$1" "$2" "$logs"
}
