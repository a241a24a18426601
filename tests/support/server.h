/* A running `weir serve`. It dies with the thread that started it. Each call ends the program, and
 * shows what the server printed, if it cannot do its job. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct server {
    pid_t pid; /* 0 once it has ended */

    /* The first port of each kind, or 0. */
    uint16_t http;
    uint16_t https;
    uint16_t memcached;
    uint16_t admin;

    char *flags;
    int notes_fd;
    char *notes;
};

/* Returns once it serves. The flags are words between spaces, and listeners should have port 0:
 * `server_start("--memcached 127.0.0.1:0 --devices %s", path)`. */
struct server *server_start(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Starts one that has ended, with the same flags. Its ports change. */
void server_start_again(struct server *server);

void server_signal(struct server *server, int number);

/* Waits for its end, and requires the status 0, which a sanitizer's finding would spoil. */
void server_wait(struct server *server);

/* SIGTERM and server_wait. */
void server_stop(struct server *server);

/* SIGKILL. It must have been running. */
void server_kill(struct server *server);

/* Stops it if need be. NULL is allowed. */
void server_free(struct server *server);

/* All that it has printed since it last started. The text lasts until the next call. */
const char *server_notes(struct server *server);

/* Waits until it has printed `text` so many times. */
void server_await_note(struct server *server, const char *text, unsigned times);

/* A socket connected to a port on loopback, on which a read or write fails after a minute. The
 * second returns -1 if nothing listens. */
int loopback_connect(uint16_t port);
int loopback_try_connect(uint16_t port);

/* A socket bound to a free port on loopback. Until it listens, the port refuses connections. */
int loopback_bind(uint16_t *port);

/* Starts any program, looked up in PATH, that prints to `output_fd` and dies with this thread. */
pid_t daemon_start(const char *const *arguments, int output_fd);
