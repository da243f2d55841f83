#!/usr/bin/env bash
# A one-node Slurm on loopback, for the tests. It needs Debian's slurmctld, slurmd, slurm-client and
# munge, keeps everything in the directory given, and runs until it is interrupted.
#
#   cluster/one-node-slurm.sh /tmp/slurm &
#   export SLURM_CONF=/tmp/slurm/slurm.conf
set -euo pipefail
PATH=$PATH:/usr/sbin

mkdir -p "${1:?usage: one-node-slurm.sh DIRECTORY}"/{state,spool}
dir=$(realpath "$1")
export SLURM_CONF=$dir/slurm.conf

# Slurm listens on the address that the host name resolves to.
if ! getent ahostsv4 "$(hostname)" | head -n 1 | grep -q '^127\.'; then
    if [ -z "${ONE_NODE_SLURM_RENAMED:-}" ] && unshare --uts true 2>/dev/null; then
        ONE_NODE_SLURM_RENAMED=1 exec unshare --uts bash -c 'hostname localhost && exec "$@"' - "$0" "$dir"
    fi
    echo "the host name $(hostname) must resolve to a loopback address" >&2
    exit 1
fi

free_port() {
    python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'
}

cat > "$SLURM_CONF" <<CONF
ClusterName=one-node
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=3
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000 State=UNKNOWN
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF

(umask 077 && head -c 1024 /dev/urandom > "$dir/munge.key")
daemons=()
stop() {
    timeout 5 scancel --user "$(id -un)" 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
}
trap stop EXIT
trap exit INT TERM

munged --foreground --force --key-file "$dir/munge.key" --socket "$dir/munge.socket" \
    --pid-file "$dir/munged.pid" --seed-file "$dir/munged.seed" > "$dir/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 100); do [ -S "$dir/munge.socket" ] || sleep 0.1; done
slurmctld -D > "$dir/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost > "$dir/slurmd.log" 2>&1 &
daemons+=($!)
wait -n
