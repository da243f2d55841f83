#!/usr/bin/env bash
# A one-node Grid Engine, for the tests. It needs root, iproute2 and Debian's gridengine-master and
# gridengine-exec, keeps everything in the directory given, and runs until it is interrupted.
# Its daemons cannot be held to loopback, so they get a network of their own, with no way out.
#
#   cluster/one-node-sge.sh /tmp/sge &
#   /tmp/sge/enter qstat -f        # once that file exists
set -euo pipefail
PATH=$PATH:/usr/sbin

mkdir -p "${1:?usage: one-node-sge.sh DIRECTORY}"/{default/common,qmaster/job_scripts,execd,db}
dir=$(realpath "$1")
if [ -z "${ONE_NODE_SGE_APART:-}" ]; then
    ONE_NODE_SGE_APART=1 exec unshare --net --uts --mount "$0" "$dir"
fi
hostname node
echo "127.0.0.1 node localhost" > "$dir/hosts"
mount --bind "$dir/hosts" /etc/hosts
ip link set lo up

export SGE_ROOT=$dir SGE_CELL=default
programs=/usr/lib/gridengine defaults=/usr/share/gridengine
ln -sf /var/lib/gridengine/{bin,lib,util,utilbin} "$dir"
echo node > "$dir/default/common/act_qmaster"
sed -e 's/sgeadmin/none/' -e "s|/var/spool/gridengine/spooldb|$dir/db|" \
    -e "s|/var/spool/gridengine|$dir|" $defaults/default-bootstrap > "$dir/default/common/bootstrap"
sed -e "s|/var/spool/gridengine|$dir|" -e 's/^\(min_[ug]id\) .*/\1 0/' \
    -e 's|^mailer .*|mailer /bin/true|' $defaults/default-configuration > "$dir/configuration"
$programs/spoolinit berkeleydb libspoolb "$dir/db" init
$programs/spooldefaults configuration "$dir/configuration"
$programs/spooldefaults complexes $defaults/util/resources/centry
$programs/spooldefaults usersets $defaults/util/resources/usersets
$programs/spooldefaults managers root

daemons=()
stop() {
    timeout 5 qdel -u root > /dev/null 2>&1 || true
    kill "${daemons[@]}" 2> /dev/null || true
    wait
}
trap stop EXIT
trap exit INT TERM

SGE_ND=1 sge_qmaster > "$dir/qmaster.log" 2>&1 &
daemons+=($!)
for _ in $(seq 300); do qconf -sh > /dev/null 2>&1 && break || sleep 0.1; done
qconf -as node

# Gives qconf the settings that it shows with the first option, with these lines in their place.
configure() {
    local show=$1 take=$2 line
    qconf "$show" > "$dir/settings"
    for line in "${@:3}"; do sed -i "s|^${line%% *} .*|$line|" "$dir/settings"; done
    qconf "$take" "$dir/settings"
}
configure -ssconf -Msconf "schedule_interval 0:0:1"
printf '%s\n' "pe_name smp" "slots 8" "user_lists NONE" "xuser_lists NONE" "start_proc_args NONE" \
    "stop_proc_args NONE" 'allocation_rule $pe_slots' "control_slaves FALSE" \
    "job_is_first_task TRUE" "urgency_slots min" "accounting_summary FALSE" "qsort_args NONE" \
    > "$dir/smp"
qconf -Ap "$dir/smp"
configure -sq -Aq "qname main" "hostlist node" "slots 8" "pe_list smp" "load_thresholds NONE" \
    "h_rt 10:00:00"

SGE_ND=1 sge_execd > "$dir/execd.log" 2>&1 &
daemons+=($!)

cat > "$dir/enter.new" <<ENTER
#!/bin/sh
SGE_ROOT='$dir' SGE_CELL=default exec nsenter --target $$ --net --uts --mount --wdns="\$PWD" "\$@"
ENTER
chmod +x "$dir/enter.new"
mv "$dir/enter.new" "$dir/enter"
wait -n
