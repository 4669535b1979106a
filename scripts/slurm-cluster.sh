#!/bin/bash
# Run a command beside a throw-away Slurm cluster of one node:
#
#     scripts/slurm-cluster.sh .venv/bin/python -m pytest tests/slurm/cluster
#
# With --hosts before the command, its nodes are the three hosts of scripts/hosts.sh.
#
# Needs root. The cluster and the command share a network namespace that has only loopback, so
# nothing outside can reach the daemons, and they can't be mistaken for a site's own.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
. "$(dirname "$0")/debian.sh"

fail() {
    echo "slurm-cluster: $*" >&2
    exit 1
}

configure() {
    cat >"$SLURM_CONF" <<CONF
ClusterName=hpcclust
SlurmctldHost=$(hostname)($address)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool/%n
TmpFS=$scratch
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd-%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=10
# Small, so that the tests meet the limit.
MaxArraySize=3
NodeName=$nodes CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES
# Takes jobs and starts none.
PartitionName=stopped Nodes=ALL State=DOWN
PartitionName=short Nodes=ALL MaxTime=5 OverSubscribe=EXCLUSIVE
CONF
}

start() {
    "$@" >>"$folder/${1##*/}.log" 2>&1 </dev/null &
    daemons=("$!" "${daemons[@]}")
}

await() {
    for _ in {1..150}; do
        "$@" && return
        sleep 0.2
    done
    return 1
}

node_is_idle() { [[ $(sinfo --noheader --partition=main --format=%t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }

stop() {
    trap '' INT TERM HUP
    if [[ $command_pid ]]; then kill "$command_pid" 2>/dev/null || true; fi
    # Jobs outlive slurmd, so they go first.
    if [[ $ready ]]; then { scancel --user=root && await queue_is_empty; } || true; fi
    for pid in "${daemons[@]}"; do
        kill "$pid" 2>/dev/null || true
        timeout 15 tail --pid="$pid" --sleep-interval=0.1 --follow /dev/null || kill -KILL "$pid"
    done
    rm -rf "$folder"
}

(($#)) || fail "usage: $0 [--hosts] COMMAND [ARGUMENT ...]"
((EUID == 0)) || fail "Slurm's daemons need root"
if [[ $1 != --isolated ]]; then
    # srun loads PMIx by the name that only its -dev package has.
    apt_install munge slurmctld slurmd slurm-client iproute2 libpmix-dev ||
        fail "Debian's Slurm could not be installed"
    [[ $1 != --hosts ]] || exec "$(dirname "$0")/hosts.sh" "$BASH" "$0" --isolated "${@:2}"
    unshare --net --uts true || fail "this system doesn't allow a private network namespace"
    exec unshare --net --uts "$BASH" "$0" --isolated "$@"
fi
shift

if [[ ${HPCCLUST_TEST_HOSTS-} ]]; then
    address=login scratch=$HPCCLUST_TEST_HOSTS/local nodes='node[1-3]'
    unset OMPI_MCA_orte_default_hostfile "${!OMPI_MCA_plm_@}"
else
    address=127.0.0.1 scratch=/tmp nodes='localhost NodeAddr=127.0.0.1'
    hostname localhost
    ip link set lo up
    # getaddrinfo, as Slurm calls it, finds nothing on a machine whose only address is 127.0.0.1.
    ip address add 127.0.0.2/8 dev lo
    # Open MPI passes over loopback once it has two addresses.
    export OMPI_MCA_oob_tcp_if_include=lo
fi

folder=$(mktemp -d /tmp/hpcclust-slurm.XXXXXX) daemons=() ready='' command_pid=''
trap stop EXIT
trap 'exit 130' INT TERM HUP
chmod 755 "$folder"
mkdir -p "$folder/state" "$folder"/spool/{localhost,node{1..3}}
unset "${!SLURM_@}" "${!SBATCH_@}"
export SLURM_CONF=$folder/slurm.conf HPCCLUST_TEST_CLUSTER=1
configure

mungekey --create --keyfile="$folder/munge.key"
start munged --foreground --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
    --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed"
await test -S "$folder/munge.socket" || fail "munged didn't start: $(<"$folder/munged.log")"
start slurmctld -D
if [[ ${HPCCLUST_TEST_HOSTS-} ]]; then
    for node in node{1..3}; do
        start "$HPCCLUST_TEST_HOSTS/on" "$node" exec slurmd -D -N "$node"
    done
else
    start slurmd -D -N localhost
fi
await node_is_idle || fail "Slurm didn't start: $(tail -n 20 "$folder"/*.log)"
ready=1

# In the background, since bash runs a trap only between commands, or in `wait`.
"$@" &
command_pid=$!
status=0
wait "$command_pid" || status=$?
command_pid=''
exit "$status"
