# shellcheck shell=bash
# What the scripts that compare Weir with memcached share.
# shellcheck source=bench/suite/support/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/servers.sh"

load=$build/bench/memcached_load

# start_weir NAME OPTION...
start_weir() {
    start "$1" "$weir" serve --memcached PORT --threads 1 "${@:2}"
}

# start_stock_memcached NAME OPTION...: with its default number of threads.
start_stock_memcached() {
    start "$1" memcached --listen 127.0.0.1 --port PORT --user "$(id -un)" "${@:2}"
}

# start_memcached NAME OPTION...
start_memcached() {
    start_stock_memcached "$1" --threads 1 "${@:2}"
}

# start_extstore NAME MEMORY_MIB IO_THREADS: it moves every item to flash as soon as it can.
start_extstore() {
    start_memcached "$1" --memory-limit "$2" \
        --extended "ext_path=$scratch/$1.data:2G,ext_threads=$3,ext_item_age=0,ext_max_sleep=1000"
}

# ask NAME COMMAND
ask() (
    exec 3<>"/dev/tcp/127.0.0.1/${ports[$1]}" || exit
    printf '%s\r\nquit\r\n' "$2" >&3
    tr -d '\r' <&3
)

# statistic NAME STATISTIC
statistic() {
    ask "$1" stats | awk -v name="$2" '$2 == name { print $3; found = 1 } END { exit !found }'
}

# fill_extstore NAME FIRST END: sets keys with values of 1 KiB, at a pace that makes it evict none.
fill_extstore() {
    local first end step=20000
    for ((first = $2; first < $3; first = end)); do
        end=$((first + step < $3 ? first + step : $3))
        "$load" set "${ports[$1]}" "$first" "$end" 1024
        until (($(statistic "$1" extstore_objects_written) >= end - step)); do
            (($(statistic "$1" evictions) == 0)) || die "$1 has evicted items"
            sleep 0.01
        done
    done
}

# get NAME KEYS KEYS_PER_GET GETS SEED: prints the gets a second, from 64 connections. All must hit.
get() {
    "$load" get "${ports[$1]}" "$2" "$3" "$4" 64 "$5" >"$scratch/out"
    awk '$1 == "hit_ratio" { exit $2 < 0.999 }' "$scratch/out" || die "$1 misses: $(<"$scratch/out")"
    awk '$1 == "gets_per_second" { print $2 }' "$scratch/out"
}
