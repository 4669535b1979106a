#!/bin/bash
# Run a command beside three throw-away hosts, node1 to node3, which mpirun reaches over TCP:
#
#     scripts/hosts.sh mpirun -n 3 hostname
#
# A host is a network namespace with its own name, /dev/shm and folder $HPCCLUST_TEST_HOSTS/local.
# All other files are shared. `$HPCCLUST_TEST_HOSTS/on HOST COMMAND` stands in for ssh, and a host's
# wire is the network device of its name. DELAY_MS delays every wire, in each direction.
#
# Needs root. Everything lives in one private namespace that has no route out of the machine, and
# whose processes all end with the command.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
. "$(dirname "$0")/debian.sh"

fail() {
    echo "hosts: $*" >&2
    exit 1
}

add_host() {
    local name=node$1
    ip netns add "$name"
    ip link add "$name" type veth peer name eth0 netns "$name"
    ip link set "$name" master switch up
    ip -netns "$name" address add "$network.$1/24" dev eth0
    ip -netns "$name" link set eth0 up
    ip -netns "$name" link set lo up
    echo "$network.$1 $name" >>"$folder/names"
    echo "$name slots=1" >>"$folder/hostfile"
    # The process that stays behind keeps the host's name and mounts alive.
    nsenter --net="/run/netns/$name" unshare --uts --ipc --mount sh -ec "
        hostname $name
        mount -t tmpfs tmpfs /dev/shm
        mount -t tmpfs tmpfs $folder/local
        sleep infinity </dev/null >/dev/null 2>&1 &
        echo \$! >$folder/$name.pid"
}

# Puts wirefilter between a host and the switch, since not every kernel has netem.
delay() {
    local name=node$1
    ip link add "$name-near" up type bridge
    ip tuntap add "$name-a" mode tap
    ip tuntap add "$name-b" mode tap
    ip link set "$name" master "$name-near"
    ip link set "$name-a" master "$name-near" up
    ip link set "$name-b" master switch up
    vde_switch --daemon --hub --tap "$name-a" --sock "$folder/$name.vde"
    setsid -f sh -c "sleep infinity | wirefilter -v $folder/$name.vde:tap://$name-b -d $DELAY_MS"
} </dev/null >>"$folder/delay.log" 2>&1

(($#)) || fail "usage: $0 COMMAND [ARGUMENT ...]"
((EUID == 0)) || fail "namespaces need root"
if [[ $1 != --isolated ]]; then
    apt_install iproute2 ${DELAY_MS:+vde-switch vde-wirefilter} || fail "a package is missing"
    private=(unshare --net --uts --mount --pid --mount-proc --kill-child)
    "${private[@]}" true || fail "this system doesn't allow private namespaces"
    exec "${private[@]}" "$BASH" "$0" --isolated "$@"
fi
shift

network=10.77.0 folder=/run/hosts
mount -t tmpfs tmpfs /run
mkdir -p "$folder/local"
printf '127.0.0.1 localhost\n%s login\n' "$network.254" >"$folder/names"
mount --bind "$folder/names" /etc/hosts
# No name server is in reach, so none is asked.
echo 'hosts: files' >"$folder/nsswitch.conf"
mount --bind "$folder/nsswitch.conf" /etc/nsswitch.conf
hostname login
sysctl -qw net.ipv6.conf.default.disable_ipv6=1 2>/dev/null || true
ip link set lo up
ip link add switch up type bridge
ip address add "$network.254/24" dev switch
for number in 1 2 3; do
    add_host "$number"
    if [[ ${DELAY_MS-} ]]; then delay "$number"; fi
done

cat >"$folder/on" <<ON
#!/bin/sh
host=\$1
shift
exec nsenter --target "\$(cat $folder/\$host.pid)" --net --uts --ipc --mount sh -c "\$*"
ON
chmod +x "$folder/on"
export HPCCLUST_TEST_HOSTS=$folder OMPI_MCA_plm_rsh_agent=$folder/on OMPI_MCA_plm_rsh_no_tree_spawn=1
export OMPI_MCA_btl_tcp_if_include=$network.0/24 OMPI_MCA_oob_tcp_if_include=$network.0/24
export OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader,tcp OMPI_MCA_orte_default_hostfile=$folder/hostfile
# The hosts share this machine's cores.
export OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

# This shell is the namespace's first process. It stays, to collect the orphans of killed runs.
trap 'exit 130' INT TERM HUP
"$@" <&0 &
wait "$!"
