#!/usr/bin/env bash
# Open MPI's mpirun on two hosts that share nothing but TCP and the file system. Each is a network
# namespace made here, with no way out. It needs root, and exits with 77 if namespaces are not allowed.
set -euo pipefail
self=$(realpath "${BASH_SOURCE[0]}")

case ${TWO_HOSTS_ROLE:-} in
  "")
    if ! unshare --net --uts ip link add near type veth peer name far 2>/dev/null; then
      echo "network namespaces are not allowed here" >&2
      exit 77
    fi
    TWO_HOSTS_ROLE=first exec unshare --net --uts "$self" "$@"
    ;;
  remote_shell)
    # mpirun calls this as it would ssh: options, the host, and a command.
    while [[ $1 == -* ]]; do shift; done
    exec nsenter --target "$SECOND_HOST" --net --uts sh -c "${*:2}"
    ;;
esac

unshare --net --uts sleep infinity &
export SECOND_HOST=$!
trap 'kill "$SECOND_HOST"' EXIT
while [[ $(readlink "/proc/$SECOND_HOST/ns/uts") == "$(readlink /proc/self/ns/uts)" ]]; do sleep 0.01; done
ip link add near type veth peer name far netns "$SECOND_HOST"
bring_up="hostname \$0; ip link set lo up; ip address add \$1/24 dev \$2; ip link set \$2 up"
sh -ec "$bring_up" first 10.254.0.1 near
nsenter --target "$SECOND_HOST" --net --uts sh -ec "$bring_up" second 10.254.0.2 far

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 TWO_HOSTS_ROLE=remote_shell
mpirun --stdin none --bind-to none --oversubscribe --host first,second --map-by node \
  --mca plm_rsh_agent "$self" --mca if_base_do_not_resolve 1 \
  --mca oob_tcp_if_include 10.254.0.0/24 --mca btl_tcp_if_include 10.254.0.0/24 "$@"
