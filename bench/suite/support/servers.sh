# shellcheck shell=bash
# Starts and stops a benchmark's servers. They listen on loopback, and are known by a name of the
# script's choosing.
# shellcheck source=bench/suite/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

declare -A pids ports
trap 'for name in "${!pids[@]}"; do stop "$name"; done; rm -rf "$scratch"' EXIT

# reserve NAME: chooses its port, for a server whose configuration has to name that.
reserve() {
    ports[$1]=${ports[$1]:-$("$build/bench/free_port")}
}

# start NAME COMMAND...: PORT in the command becomes its port.
start() {
    local name=$1 command=("${@:2}")

    reserve "$name"
    "${command[@]//PORT/${ports[$name]}}" >"$scratch/$name.log" 2>&1 &
    pids[$name]=$!
    until (: <"/dev/tcp/127.0.0.1/${ports[$name]}") 2>/dev/null; do
        kill -0 "${pids[$name]}" 2>/dev/null || die "$name did not start: $(<"$scratch/$name.log")"
        sleep 0.05
    done
}

# processes NAME: the server's process and its children.
processes() {
    echo "${pids[$1]}"
    cat /proc/"${pids[$1]}"/task/*/children 2>/dev/null | tr -s ' ' '\n' || true
}

stop() {
    { processes "$1" | xargs kill -KILL; wait "${pids[$1]}"; } 2>/dev/null || true
    unset "pids[$1]" "ports[$1]"
    rm -rf "${scratch:?}/$1.data"
}

# total NAME FILE PROGRAM: runs awk on /proc/PID/FILE of all of the server's processes.
total() {
    local pid
    for pid in $(processes "$1"); do
        # shellcheck disable=SC2086 # FILE may be a pattern
        cat /proc/"$pid"/$2
    done | awk "$3"' END { printf "%.6f\n", sum }'
}

# shellcheck disable=SC2016 # the fields are awk's
processor_seconds() {
    total "$1" 'task/*/schedstat' '{ sum += $1 / 1e9 }'
}
