/* A real etcd on loopback, with its data in a temporary folder. It keeps its ports across restarts,
 * and dies with the thread that last started it. Each call ends the program, and shows what etcd
 * printed, if it cannot do its job. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct etcd {
    pid_t pid; /* 0 while it is not running */
    uint16_t port;
    char url[32];

    /* For the settings etcd_ca, etcd_certificate and etcd_key; NULL without TLS. */
    const char *ca;
    const char *certificate;
    const char *key;

    struct folder *folder;
    uint16_t peer_port;
    int port_holders[2];
    int log_fd;
    char initial_cluster[256];
    char *reply;
};

/* These return once it takes writes. The second requires clients to show a certificate. */
struct etcd *etcd_start(void);
struct etcd *etcd_start_tls(void);

/* Starts up to five members of one cluster. */
void etcd_start_cluster(struct etcd **members, size_t count);

/* Starts one that has ended, and returns once it takes writes. */
void etcd_start_again(struct etcd *etcd);

/* SIGTERM and SIGKILL. Both wait for its end. */
void etcd_stop(struct etcd *etcd);
void etcd_kill(struct etcd *etcd);

/* SIGSTOP and SIGCONT. While it is paused, connections succeed and get no answer. */
void etcd_pause(struct etcd *etcd);
void etcd_resume(struct etcd *etcd);

/* Deletes the data of one that has ended. It then starts empty, with the same cluster id. */
void etcd_wipe(struct etcd *etcd);

/* Kills it if need be. NULL is allowed. */
void etcd_free(struct etcd *etcd);

/* Sends JSON to the gateway, as in `etcd_post(etcd, "/v3/kv/compaction", "{\"revision\":%d}", 7)`,
 * and requires a 200. The reply lasts until the next call on this etcd. */
const char *etcd_post(struct etcd *etcd, const char *path, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
