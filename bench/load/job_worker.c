#include "bench/load/job_worker.h"

#include <inttypes.h>
#include <sched.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "bench/load/depth_search.h"
#include "bench/load/rate_floor.h"
#include "bench/load/verifier.h"

enum { LONGEST_WAIT_MS = 50, KEY_SPARE_BYTES = 8 };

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
    atomic_bool is_ramping; /* relaxed, as is is_stopped */
    atomic_bool is_stopped;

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

    struct flow_member flow;
    struct depth_search search;
    struct rate_floor rate_floor;
    uint64_t writes;
    uint64_t blocks_since_pause;
    uint64_t pause_end_ns; /* of the last thinktime, or the job's start */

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

/* The search for a depth is left out of the results, as a warm-up is. */
static bool ends_with_search(const struct job *job)
{
    return job->latency.target_ns && !job->latency.keeps_running;
}

int worker_new(struct phase_context *context, struct thread_config thread_config,
               struct thread_stats *stats, struct worker **worker)
{
    struct worker *made = aligned_alloc(alignof(struct worker), sizeof *made);

    if (!made)
        return fail_no_memory();

    *made = (struct worker){
        .is_ramping = thread_config.job->ramp_ns > 0 || ends_with_search(thread_config.job),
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

void worker_stop(struct worker *worker)
{
    atomic_store_explicit(&worker->is_stopped, true, memory_order_relaxed);
}

bool worker_is_stopped(const struct worker *worker)
{
    return atomic_load_explicit(&worker->is_stopped, memory_order_relaxed) ||
           atomic_load_explicit(&worker->context->must_stop, memory_order_relaxed);
}

static void wait_until(struct worker *worker, uint64_t due_ns)
{
    while ((worker->now_ns = monotonic_ns()) < due_ns && !worker_is_stopped(worker)) {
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

    if (slot->is_fill) {
        recorder_filled(&worker->recorder, request);
    } else {
        recorder_completed(&worker->recorder, request, slot->start_ns, worker->now_ns);
        depth_search_count(&worker->search, worker->now_ns - slot->start_ns);
    }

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

static bool has_room(const struct worker *worker)
{
    return worker->job->depth - worker->idle_count < worker->search.depth;
}

static int collect_all(struct worker *worker)
{
    int rc = 0;

    while (rc == 0 && has_requests_in_flight(worker))
        rc = collect(worker, LONGEST_WAIT_MS);
    return rc;
}

/* Collects completions until a slot is idle and the time has come. */
static int wait_for_turn(struct worker *worker, uint64_t due_ns)
{
    int rc = 0;

    while (rc == 0 && (!has_room(worker) || worker->now_ns < due_ns) &&
           !worker_is_stopped(worker)) {
        uint64_t wait_ms =
            has_room(worker) ? (due_ns - worker->now_ns) / NS_PER_MS : LONGEST_WAIT_MS;

        if (has_requests_in_flight(worker))
            rc = collect(worker, wait_ms < LONGEST_WAIT_MS ? (int)wait_ms : LONGEST_WAIT_MS);
        else
            wait_until(worker, due_ns);
    }
    return rc;
}

static bool is_over(const struct worker *worker)
{
    return worker->now_ns >= worker->deadline_ns || worker_is_stopped(worker);
}

static int wait_for_flow(struct worker *worker)
{
    while (!flow_take_turn(&worker->flow) && !is_over(worker)) {
        int rc = collect_all(worker);
        if (rc < 0)
            return rc;

        sched_yield();
        wait_until(worker, MIN(monotonic_ns() + worker->job->flow_sleep_ns, worker->deadline_ns));
    }
    return 0;
}

static int issue(struct worker *worker, const struct step *step)
{
    struct slot *slot = worker->idle[--worker->idle_count];

    int rc = prepare(worker, slot, step);
    if (rc < 0)
        return rc;

    recorder_issued(&worker->recorder, (unsigned)worker->job->depth - worker->idle_count);
    slot->start_ns = step->due_ns ? MAX(step->due_ns, worker->pause_end_ns) : monotonic_ns();
    if (worker->job->depth == 1)
        return run_blocking(worker, slot);
    return worker->context->driver->submit(worker->session, &slot->request);
}

static bool is_multiple(uint64_t count, uint64_t interval)
{
    return interval && count % interval == 0;
}

/* Follows each write, and flushes the engine when fsync, fdatasync or sync says so. */
static int sync_if_due(struct worker *worker)
{
    const struct job *job = worker->job;
    const struct driver *driver = worker->context->driver;

    worker->writes++;
    if (!job->syncs_each_write && !is_multiple(worker->writes, job->fsync_writes) &&
        !is_multiple(worker->writes, job->fdatasync_writes))
        return 0;

    int rc = collect_all(worker);
    uint64_t start_ns = monotonic_ns();
    if (rc == 0 && driver->flush)
        rc = driver->flush(worker->context->engine);

    worker->now_ns = monotonic_ns();
    histogram_add(&worker->stats->sync_latency_ns, worker->now_ns - start_ns);
    return rc;
}

static bool is_pause_due(struct worker *worker)
{
    const struct job_thinktime *thinktime = &worker->job->thinktime;

    worker->blocks_since_pause++;
    if (thinktime->io_ns && worker->now_ns - worker->pause_end_ns >= thinktime->io_ns)
        return true;
    return thinktime->blocks ? worker->blocks_since_pause >= thinktime->blocks : !thinktime->io_ns;
}

static int think_if_due(struct worker *worker)
{
    const struct job_thinktime *thinktime = &worker->job->thinktime;

    if (!thinktime->pause_ns || !is_pause_due(worker))
        return 0;

    int rc = collect_all(worker);
    if (rc < 0)
        return rc;

    uint64_t start_ns = monotonic_ns();
    uint64_t spin_end_ns = start_ns + MIN(thinktime->spin_ns, thinktime->pause_ns);
    while (worker->now_ns < spin_end_ns && !is_over(worker))
        worker->now_ns = monotonic_ns();
    wait_until(worker, MIN(start_ns + thinktime->pause_ns, worker->deadline_ns));

    if (thinktime->delays_rate)
        rate_limiter_delay(&worker->source.limiter, worker->now_ns - start_ns);
    worker->pause_end_ns = worker->now_ns;
    worker->blocks_since_pause = 0;
    return 0;
}

static void end_ramp(struct worker *worker)
{
    op_source_limit(&worker->source);
    worker->ramp_end_ns = UINT64_MAX;
    atomic_store_explicit(&worker->is_ramping, ends_with_search(worker->job), memory_order_relaxed);
    depth_search_start(&worker->search, worker->job, worker->now_ns);
}

static void end_search_window(struct worker *worker)
{
    depth_search_end_window(&worker->search, worker->now_ns);
    if (worker->search.state == SEARCH_FOUND) {
        recorder_start(&worker->recorder, worker->stats, &worker->live);
        atomic_store_explicit(&worker->is_ramping, false, memory_order_relaxed);
    } else if (worker->search.state == SEARCH_ENDED) {
        worker_stop(worker);
    }
}

/* Issues a step of the job itself, and then syncs and pauses as the job says. */
static int issue_paced(struct worker *worker, const struct step *step)
{
    const struct operation *operation = &step->operation;

    int rc = rate_floor_count(&worker->rate_floor, worker->job, operation->direction,
                              operation->value_bytes, worker->now_ns);
    if (rc == 0)
        rc = issue(worker, step);
    if (rc == 0 && operation->direction == DIRECTION_WRITE)
        rc = sync_if_due(worker);
    return rc < 0 ? rc : think_if_due(worker);
}

/* Returns 1 after issuing an operation, and 0 at the job's end. */
static int take_turn(struct worker *worker)
{
    struct step step;

    if (worker->now_ns >= worker->ramp_end_ns) {
        recorder_start(&worker->recorder, worker->stats, &worker->live);
        end_ramp(worker);
    }
    if (worker->now_ns >= worker->search.window_end_ns && worker->ramp_end_ns == UINT64_MAX)
        end_search_window(worker);

    int rc = op_source_next(&worker->source, worker->now_ns, &step);
    if (rc <= 0)
        return rc;

    rc = wait_for_turn(worker, MIN(step.due_ns, worker->deadline_ns));
    if (rc == 0)
        rc = wait_for_flow(worker);
    if (rc < 0 || is_over(worker))
        return rc;

    rc = step.is_read_back ? issue(worker, &step) : issue_paced(worker, &step);
    return rc < 0 ? rc : 1;
}

static int run_job(struct worker *worker)
{
    const struct job *job = worker->job;
    int rc = 1;

    recorder_start(&worker->recorder, worker->stats, &worker->live);
    worker->now_ns = worker->recorder.start_ns;
    worker->pause_end_ns = worker->now_ns;
    worker->ramp_end_ns = worker->now_ns + job->ramp_ns;
    worker->deadline_ns = job->runtime_ns ? worker->ramp_end_ns + job->runtime_ns : UINT64_MAX;
    depth_search_start(&worker->search, job, worker->now_ns);
    if (!job->ramp_ns)
        end_ramp(worker);
    op_source_start(&worker->source, worker->now_ns);

    while (rc > 0)
        rc = take_turn(worker);
    if (rc == 0)
        rc = collect_all(worker);
    recorder_stop(&worker->recorder);
    worker->stats->final_depth = worker->search.depth;
    worker->stats->missed_latency_target = worker->search.failed_depth == 1;
    return rc;
}

int worker_run(struct worker *worker, struct flow *flow)
{
    const struct driver *driver = worker->context->driver;

    /* Sleeps end on time; if the kernel declines, rate-limited latencies gain its slack. */
    (void)prctl(PR_SET_TIMERSLACK, 1UL);

    int rc =
        driver->connect(worker->context->engine, (unsigned)worker->job->depth, &worker->session);
    if (rc < 0)
        return rc;

    if (flow)
        worker->flow = flow_join(flow, worker->job->flow_weight);
    rc = run_job(worker);
    flow_leave(&worker->flow);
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
