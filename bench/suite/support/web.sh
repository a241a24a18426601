# shellcheck shell=bash
# The origin and the proxies of the edge's benchmarks. Each proxy has one worker and no access log.
# shellcheck source=bench/suite/support/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/servers.sh"

"$root/scripts/packages" build curl wrk nginx-light varnish libfaketime
PATH=$PATH:/usr/sbin

# The peers' workers may run as other users.
chmod go+x "$scratch"
start origin "$build/bench/web_origin" PORT

origin_requests() {
    curl --silent --fail --noproxy '*' "http://127.0.0.1:${ports[origin]}/count" | tr -d ' '
}

# start_weir OPTION...
start_weir() {
    start weir "$weir" serve --listen PORT --origin "http://127.0.0.1:${ports[origin]}" --threads 1 \
        --devices "$scratch/weir.data" "$@"
}

# start_nginx CACHE_BYTES [LAUNCHER...]: NGINX_EXTRA has further directives for its http block.
start_nginx() {
    local folder=$scratch/nginx.data

    reserve nginx
    mkdir "$folder"
    cat >"$folder/nginx.conf" <<EOF
daemon off;
user $(id -un) $(id -gn);
worker_processes 1;
worker_rlimit_nofile 8192;
pid $folder/pid;
events { worker_connections 1024; }
http {
    access_log off;
    sendfile on;
    keepalive_requests 1000000000;
    keepalive_timeout 10d;
    keepalive_time 20d;
    client_header_timeout 1d;
    send_timeout 1d;
    open_file_cache max=${OPEN_FILES:-4096} inactive=1h;
    open_file_cache_valid 1h;
    $(for kind in client_body proxy fastcgi uwsgi scgi; do echo "${kind}_temp_path $folder/temp;"; done)
    proxy_cache_path $folder/cache levels=1 keys_zone=edge:16m max_size=$1 inactive=1y
        use_temp_path=off manager_files=10000 manager_sleep=1ms manager_threshold=1h;
    upstream origin {
        server 127.0.0.1:${ports[origin]};
        keepalive 32;
        keepalive_requests 1000000000;
        keepalive_timeout 10d;
        keepalive_time 20d;
    }
    proxy_http_version 1.1;
    proxy_set_header Connection "";
    proxy_connect_timeout 1d;
    proxy_read_timeout 1d;
    proxy_send_timeout 1d;
    proxy_cache edge;
    server {
        listen 127.0.0.1:${ports[nginx]};
        location / { proxy_pass http://origin; }
    }
    ${NGINX_EXTRA:-}
}
EOF
    start nginx "${@:2}" nginx -e stderr -c "$folder/nginx.conf"
}

# Varnish has a thread for each connection, and keeps everything in memory.
start_varnish() {
    start varnish varnishd -F -j none -n "$scratch/varnish.data" -a 127.0.0.1:PORT -T none \
        -b "127.0.0.1:${ports[origin]}" -s "malloc,$1" -p thread_pools=1 -p thread_pool_min=100 \
        -p vsl_mask=-ReqHeader,-RespHeader,-VCL_call,-VCL_return,-Timestamp
}
