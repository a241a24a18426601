#include "bench/load/job_worker.h"

#include <inttypes.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#include "base/clock.h"
#include "base/error.h"
#include "bench/load/verifier.h"

enum { CACHE_LINE_BYTES = 64, LONGEST_WAIT_MS = 50, KEY_SPARE_BYTES = 8 };

/* Waking from a sleep takes about this long, and would count as the engine's latency. */
#define SPIN_NS UINT64_C(100000)

/* Stamped values have keys of their own, so a cache warm from another run cannot fail to verify. */
#define STAMPED_BIT (UINT64_C(1) << 63)

struct slot {
    struct request request; /* first, so that a request leads to its slot */
    struct worker *worker;
    char *key;
    uint64_t object;
    uint64_t value_bytes;
    uint64_t start_ns;
    uint64_t oldest_version;
    bool may_fill;
    bool is_fill;
};

struct worker {
    alignas(CACHE_LINE_BYTES) struct live_counts live;
    atomic_bool is_ramping; /* relaxed */

    struct phase_context *context;
    const struct job *job;
    struct thread_stats *stats;
    struct recorder recorder;
    struct op_source source;
    struct payload payload;
    struct verifier verifier;
    bool stamps_values;
    uint64_t next_version;
    void *session;

    struct slot *slots;
    char *keys;
    struct slot **idle;
    unsigned idle_count;
    struct request **done;

    uint64_t now_ns; /* as last read */
    uint64_t ramp_end_ns;
    uint64_t deadline_ns;
    const char *fault; /* what verification found */
    uint64_t faulty_object;
};

static void inspect(struct request *request, const void *value)
{
    struct slot *slot = (struct slot *)request;
    const char *fault = request->value_size != slot->value_bytes
                            ? "a value of the wrong size"
                            : verifier_check(&slot->worker->verifier, slot->object,
                                             slot->oldest_version, value, request->value_size);

    if (fault) {
        slot->worker->fault = fault;
        slot->worker->faulty_object = slot->object;
    }
}

static int make_slots(struct worker *worker)
{
    const struct job *job = worker->job;
    size_t key_capacity = (job->trace ? WEIR_MAX_KEY_SIZE : job->key_bytes) + KEY_SPARE_BYTES;

    worker->slots = calloc(job->depth, sizeof *worker->slots);
    worker->keys = calloc(job->depth, key_capacity);
    worker->idle = calloc(job->depth, sizeof(struct slot *));
    worker->done = calloc(job->depth, sizeof(struct request *));
    if (!worker->slots || !worker->keys || !worker->idle || !worker->done)
        return fail_no_memory();

    for (size_t i = 0; i < job->depth; i++) {
        struct slot *slot = &worker->slots[i];

        slot->worker = worker;
        slot->key = worker->keys + i * key_capacity;
        slot->request.key = slot->key;
        slot->request.inspect = job->verify ? inspect : NULL;
        worker->idle[worker->idle_count++] = slot;
    }
    return 0;
}

static int allocate_buffers(struct worker *worker, struct thread_config thread_config)
{
    const struct job *job = thread_config.job;

    int rc = op_source_open(&worker->source, thread_config, worker->context->trace_settings,
                            worker->context->clock_seconds);
    if (rc == 0)
        rc = payload_reserve(&worker->payload, job->trace ? 0 : job_max_block_bytes(job));
    if (rc == 0 && worker->stamps_values)
        rc = verifier_init(&worker->verifier, &worker->payload, thread_config.thread,
                           job->verify && worker->context->thread_count == 1);
    return rc < 0 ? rc : make_slots(worker);
}

int worker_new(struct phase_context *context, struct thread_config thread_config,
               struct thread_stats *stats, struct worker **worker)
{
    struct worker *made = aligned_alloc(alignof(struct worker), sizeof *made);

    if (!made)
        return fail_no_memory();

    *made = (struct worker){
        .is_ramping = thread_config.job->ramp_ns > 0,
        .context = context,
        .job = thread_config.job,
        .stats = stats,
        .stamps_values = context->stamps_values && !thread_config.job->trace,
        .next_version = hash_mix(thread_config.thread),
    };
    int rc = allocate_buffers(made, thread_config);
    if (rc < 0) {
        worker_free(made);
        return rc;
    }
    *worker = made;
    return 0;
}

void worker_free(struct worker *worker)
{
    if (!worker)
        return;

    op_source_close(&worker->source);
    verifier_free(&worker->verifier);
    payload_free(&worker->payload);
    free(worker->slots);
    free(worker->keys);
    free(worker->idle);
    free(worker->done);
    free(worker);
}

static bool must_stop(const struct worker *worker)
{
    return atomic_load_explicit(&worker->context->must_stop, memory_order_relaxed);
}

static void wait_until(struct worker *worker, uint64_t due_ns)
{
    while ((worker->now_ns = monotonic_ns()) < due_ns && !must_stop(worker)) {
        uint64_t left_ns = due_ns - worker->now_ns;

        if (left_ns > LONGEST_WAIT_MS * NS_PER_MS)
            left_ns = LONGEST_WAIT_MS * NS_PER_MS;
        if (left_ns > SPIN_NS) {
            struct timespec pause = timespec_from_ns(left_ns - SPIN_NS);
            nanosleep(&pause, NULL);
        }
    }
}

static int make_value(struct worker *worker, struct slot *slot)
{
    struct request *request = &slot->request;

    if (worker->stamps_values && request->value_size >= JOB_MIN_VERIFIED_BYTES) {
        request->value = verifier_set(&worker->verifier, slot->object, request->value_size);
        return 0;
    }
    int rc = payload_reserve(&worker->payload, request->value_size);
    if (rc == 0)
        request->value = payload_slice(&worker->payload, worker->next_version++);
    return rc;
}

static int prepare(struct worker *worker, struct slot *slot, const struct step *step)
{
    const struct operation *operation = &step->operation;
    struct request *request = &slot->request;

    slot->object = operation->object | (worker->stamps_values ? STAMPED_BIT : 0);
    slot->value_bytes = operation->value_bytes;
    slot->may_fill = step->may_fill;
    slot->is_fill = false;
    request->direction = operation->direction;
    request->value_size = operation->value_bytes;
    request->ttl_seconds = operation->ttl_seconds;
    request->key_size = step->key ? step->key_size : worker->job->key_bytes;
    if (step->key)
        memcpy(slot->key, step->key, step->key_size);
    else
        payload_key(slot->object, slot->key, request->key_size);

    if (operation->direction == DIRECTION_WRITE)
        return make_value(worker, slot);
    if (worker->stamps_values && operation->direction == DIRECTION_TRIM)
        verifier_delete(&worker->verifier, slot->object);
    else if (worker->stamps_values)
        slot->oldest_version = verifier_oldest(&worker->verifier, slot->object);
    return 0;
}

/* Returns 1 if the slot now holds a fill to send, and 0 if it is idle again. */
static int complete(struct worker *worker, struct slot *slot)
{
    struct request *request = &slot->request;

    if (slot->is_fill)
        recorder_filled(&worker->recorder, request);
    else
        recorder_completed(&worker->recorder, request, slot->start_ns, worker->now_ns);

    if (worker->fault)
        return fail(-EBADMSG, "verify failed: the get of key %016" PRIx64 " returned %s",
                    worker->faulty_object, worker->fault);
    if (request->outcome != OUTCOME_MISS || !slot->may_fill) {
        worker->idle[worker->idle_count++] = slot;
        return 0;
    }
    slot->is_fill = true;
    request->direction = DIRECTION_WRITE;
    int rc = make_value(worker, slot);
    return rc < 0 ? rc : 1;
}

static int run_blocking(struct worker *worker, struct slot *slot)
{
    int rc = 1;

    while (rc > 0) {
        rc = worker->context->driver->run(worker->session, &slot->request);
        if (rc < 0)
            return rc;
        if (!slot->is_fill)
            worker->now_ns = monotonic_ns();
        rc = complete(worker, slot);
    }
    return rc;
}

static int collect(struct worker *worker, int timeout_ms)
{
    const struct driver *driver = worker->context->driver;
    int count = driver->collect(worker->session, worker->done, timeout_ms);

    worker->now_ns = monotonic_ns();
    for (int i = 0; i < count; i++) {
        int rc = complete(worker, (struct slot *)worker->done[i]);
        if (rc > 0)
            rc = driver->submit(worker->session, worker->done[i]);
        if (rc < 0)
            return rc;
    }
    return count < 0 ? count : 0;
}

static bool has_requests_in_flight(const struct worker *worker)
{
    return worker->idle_count < worker->job->depth;
}

/* Collects completions until a slot is idle and the time has come. */
static int wait_for_turn(struct worker *worker, uint64_t due_ns)
{
    int rc = 0;

    while (rc == 0 && (!worker->idle_count || worker->now_ns < due_ns) && !must_stop(worker)) {
        uint64_t wait_ms =
            worker->idle_count ? (due_ns - worker->now_ns) / NS_PER_MS : LONGEST_WAIT_MS;

        if (has_requests_in_flight(worker))
            rc = collect(worker, wait_ms < LONGEST_WAIT_MS ? (int)wait_ms : LONGEST_WAIT_MS);
        else
            wait_until(worker, due_ns);
    }
    return rc;
}

static int issue(struct worker *worker, const struct step *step)
{
    struct slot *slot = worker->idle[--worker->idle_count];

    int rc = prepare(worker, slot, step);
    if (rc < 0)
        return rc;

    recorder_issued(&worker->recorder, (unsigned)worker->job->depth - worker->idle_count);
    slot->start_ns = step->due_ns ? step->due_ns : monotonic_ns();
    if (worker->job->depth == 1)
        return run_blocking(worker, slot);
    return worker->context->driver->submit(worker->session, &slot->request);
}

static void end_ramp(struct worker *worker)
{
    op_source_limit(&worker->source);
    worker->ramp_end_ns = UINT64_MAX;
    atomic_store_explicit(&worker->is_ramping, false, memory_order_relaxed);
}

/* Returns 1 after issuing an operation, and 0 at the job's end. */
static int take_turn(struct worker *worker)
{
    struct step step;

    if (worker->now_ns >= worker->ramp_end_ns) {
        recorder_start(&worker->recorder, worker->stats, &worker->live);
        end_ramp(worker);
    }

    int rc = op_source_next(&worker->source, worker->now_ns, &step);
    if (rc <= 0)
        return rc;

    rc = wait_for_turn(worker,
                       step.due_ns < worker->deadline_ns ? step.due_ns : worker->deadline_ns);
    if (rc < 0 || worker->now_ns >= worker->deadline_ns || must_stop(worker))
        return rc;

    rc = issue(worker, &step);
    return rc < 0 ? rc : 1;
}

static int run_job(struct worker *worker)
{
    const struct job *job = worker->job;
    int rc = 1;

    wait_until(worker, monotonic_ns() + job->start_delay_ns);
    recorder_start(&worker->recorder, worker->stats, &worker->live);
    worker->now_ns = worker->recorder.start_ns;
    worker->ramp_end_ns = worker->now_ns + job->ramp_ns;
    worker->deadline_ns = job->runtime_ns ? worker->ramp_end_ns + job->runtime_ns : UINT64_MAX;
    if (!job->ramp_ns)
        end_ramp(worker);
    op_source_start(&worker->source, worker->now_ns);

    while (rc > 0)
        rc = take_turn(worker);
    while (rc == 0 && has_requests_in_flight(worker))
        rc = collect(worker, LONGEST_WAIT_MS);
    recorder_stop(&worker->recorder);
    return rc;
}

int worker_run(struct worker *worker)
{
    const struct driver *driver = worker->context->driver;

    /* Sleeps end on time; if the kernel declines, rate-limited latencies gain its slack. */
    (void)prctl(PR_SET_TIMERSLACK, 1UL);

    int rc =
        driver->connect(worker->context->engine, (unsigned)worker->job->depth, &worker->session);
    if (rc < 0)
        return rc;

    rc = run_job(worker);
    driver->disconnect(worker->session);
    return rc;
}

const struct live_counts *worker_counts(const struct worker *worker)
{
    return &worker->live;
}

bool worker_is_ramping(const struct worker *worker)
{
    return atomic_load_explicit(&worker->is_ramping, memory_order_relaxed);
}

const struct trace *worker_trace(const struct worker *worker)
{
    return worker->source.trace;
}
