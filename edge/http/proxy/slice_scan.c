#include "edge/http/proxy/slice_scan.h"

#include "base/bytes.h"

/* The client waits for the survey. A slice that is present costs reads, so few are looked at. One
 * that is missing costs none, and a run that is this long is taken to reach the last slice. */
enum { MAX_PRESENT = 32, MAX_MISSING = 1024 };

static struct survey *survey_of(struct call *call)
{
    return CONTAINER_OF(call, struct survey, call);
}

static void note_slice(struct survey *survey, bool is_present)
{
    weir_reader_close(survey->reader);
    survey->reader = NULL;

    if (!is_present)
        survey->missing++;
    else if (survey->missing)
        survey->last = survey->first + survey->missing - 1;
    else
        survey->first = ++survey->present < MAX_PRESENT ? survey->first + 1 : survey->last + 1;
    survey_start(survey);
}

static int submit_id(struct call *call, weir_queue *queue)
{
    struct survey *survey = survey_of(call);

    return weir_queue_read(queue, survey->reader, &survey->id, sizeof survey->id,
                           weir_reader_size(survey->reader) - sizeof survey->id, call);
}

static void on_id(struct call *call, const weir_completion *completion)
{
    struct survey *survey = survey_of(call);

    note_slice(survey,
               completion->result == sizeof survey->id && survey->id == survey->entry->facts.id);
}

static int submit_open(struct call *call, weir_queue *queue)
{
    struct survey *survey = survey_of(call);
    struct key key;

    key_locate(&key, KEY_SLICE, survey->locator, survey->first + survey->missing);
    return weir_queue_open(queue, key.bytes, key.size, call);
}

static void on_open(struct call *call, const weir_completion *completion)
{
    struct survey *survey = survey_of(call);

    survey->reader = completion->reader;
    if (weir_reader_size(survey->reader) < sizeof survey->id) {
        note_slice(survey, false);
        return;
    }

    survey->call = (struct call){.submit = submit_id, .done = on_id};
    calls_add(survey->calls, &survey->call);
}

void survey_start(struct survey *survey)
{
    if (survey->first + survey->missing > survey->last || survey->missing >= MAX_MISSING) {
        survey->done(survey);
        return;
    }

    survey->call = (struct call){.submit = submit_open, .done = on_open};
    calls_add(survey->calls, &survey->call);
}
