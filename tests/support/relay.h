/* A TCP relay on loopback, which stands for a network link that a test can cut. It has a thread of
 * its own. Each call ends the program if it cannot do its job. */
#pragma once

#include <stdint.h>

enum relay_mode {
    RELAY_OPEN,
    RELAY_SILENT,   /* nothing passes; what was sent meanwhile arrives once it is open again */
    RELAY_REFUSING, /* its connections are closed, and new ones refused */
};

struct relay;

/* It starts open. */
struct relay *relay_new(uint16_t target_port);

/* NULL is allowed. */
void relay_free(struct relay *relay);

uint16_t relay_port(const struct relay *relay);

/* The mode holds for every byte from the call's return on. */
void relay_set(struct relay *relay, enum relay_mode mode);

/* Chooses a free port, and returns a socket that keeps it from others until it is closed. A server
 * that sets SO_REUSEADDR can listen there meanwhile, any number of times. */
int loopback_reserve(uint16_t *port);
