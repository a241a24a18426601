# shellcheck shell=bash
# Loads a proxy with wrk. The proxy is held to the first processor, and wrk to the second, with 64
# connections. SECONDS_EACH sets the length of one measurement (2).
# shellcheck source=bench/suite/support/web.sh
source "$(dirname "${BASH_SOURCE[0]}")/web.sh"

seconds=${SECONDS_EACH:-2}
read -r server_processor load_processor _ < <(awk -F '[\t,-]' \
    '/^Cpus_allowed_list/ { print $2, ($0 ~ /^[^,]*-/ ? $2 + 1 : $3) }' /proc/self/status)
[[ $load_processor ]] || die "two processors are needed"

# pin SERVER [PROCESSOR]
pin() {
    processes "$1" | xargs -n 1 taskset -a -p -c "${2:-$server_processor}" >/dev/null
}

url_of() {
    echo "http://127.0.0.1:${ports[$1]}"
}

# fetch_all SERVER KEYS PATH: asks for /1/PATH to /KEYS/PATH. A path begins with the body's size.
fetch_all() {
    curl --silent --fail --noproxy '*' "$(url_of "$1")/[1-$2]/$3" >/dev/null
}

# load URL SECONDS ARGUMENT...: prints the requests, their seconds, the p99 in microseconds, and the
# errors. wrk.lua describes the arguments.
load() {
    taskset -c "$load_processor" wrk -t 1 -c 64 -d "$2" --timeout 20 \
        -s "$root/bench/suite/support/wrk.lua" "$1" -- "${@:3}" | sed -n 's/^figures\t//p'
}

# measure NAME SERVER URL ARGUMENT...: records NAME-rate (requests a second), NAME-per-cpu (requests
# for each of the server's CPU-seconds), NAME-p99, and NAME-misses (the share that the origin saw).
measure() {
    local before fetched requests elapsed p99 errors
    before=$(processor_seconds "$2") fetched=$(origin_requests)
    read -r requests elapsed p99 errors < <(load "$3" "$seconds" "${@:4}")
    ((errors == 0)) || die "$2 had $errors errors"

    record "$1-rate" "$(ratio "$requests" "$elapsed")"
    record "$1-per-cpu" "$(ratio "$requests" "$(processor_seconds "$2") - $before")"
    record "$1-p99" "$p99"
    record "$1-misses" "$(ratio "$(origin_requests) - $fetched" "$requests")"
}

measure_hits() {
    measure "$@"
    [[ $(last "$1-misses") == 0 ]] || die "$2 had misses"
}

# compare_last NAME A B: records the ratio of A's last sample to B's.
compare_last() {
    record "$1" "$(ratio "$(last "$2")" "$(last "$3")")"
}
