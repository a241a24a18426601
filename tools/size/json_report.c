#include <math.h>

#include "tools/lib/report/json.h"
#include "tools/size/size_report.h"

static void write_whole(struct json *json, const char *name, double number)
{
    if (!isnan(number))
        json_count(json, name, (uint64_t)fmin(round(number), 0x1p63));
}

static void write_known(struct json *json, const char *name, double number)
{
    if (!isnan(number))
        json_number(json, name, number);
}

static void write_curve(struct json *json, const struct size_question *question,
                        const struct size_answer *answer)
{
    json_string(json, "method", size_method_name(question->method));
    json_string(json, "policy", question->plan.variants[0].policy_text);
    json_string(json, "unit", sim_plan_unit_name(&question->plan));
    json_number(json, "sample_rate", answer->sample_rate);

    json_begin_array(json, "curve");
    for (size_t i = 0; i < answer->point_count; i++) {
        const struct size_point *point = &answer->points[i];

        json_begin_object(json, NULL);
        json_count(json, "size", point->size);
        json_number(json, "miss_ratio", point->miss_ratio);
        write_known(json, "byte_miss_ratio", point->byte_miss_ratio);
        write_known(json, "miss_ratio_without_ttls", point->miss_ratio_without_ttls);
        write_whole(json, "flash_bytes_written", point->flash_bytes_written);
        json_end_object(json);
    }
    json_end_array(json);
}

static void write_working_set(struct json *json, const struct size_answer *answer)
{
    json_begin_object(json, "working_set");
    json_string(json, "method", answer->working_set_is_estimated ? "hll" : "exact");
    write_whole(json, "peak_objects", answer->peak.objects);
    write_whole(json, "peak_bytes", answer->peak.bytes);

    json_begin_array(json, "over_time");
    for (size_t i = 0; i < answer->moment_count; i++) {
        const struct moment *moment = &answer->moments[i];

        json_begin_object(json, NULL);
        if (!answer->sketch_count)
            json_count(json, "position", moment->requests);
        if (answer->has_times)
            json_count(json, "time", moment->time_seconds);
        write_whole(json, "objects", moment->working_set.objects);
        write_whole(json, "bytes", moment->working_set.bytes);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

static void write_profile(struct json *json, const struct size_answer *answer)
{
    const struct profile *profile = &answer->profile;

    json_begin_object(json, "profile");
    json_count(json, "gets", profile->gets);
    json_count(json, "sets", profile->sets);
    json_count(json, "deletes", profile->deletes);
    json_count(json, "seconds", profile_seconds(profile));
    write_whole(json, "footprint_objects", answer->footprint.objects);
    write_whole(json, "footprint_bytes", answer->footprint.bytes);
    json_number(json, "mean_value_bytes", profile_mean_bytes(profile));
    json_count(json, "median_value_bytes", profile_size_at(profile, 0.5));
    json_count(json, "p99_value_bytes", profile_size_at(profile, 0.99));
    json_count(json, "max_value_bytes", profile_size_at(profile, 1));
    json_number(json, "one_hit_wonder_ratio", answer->popularity.one_hit_wonders);
    json_number(json, "zipf_alpha", answer->popularity.zipf_alpha);
    json_number(json, "top_tenth_get_ratio", answer->popularity.top_tenth);

    json_begin_array(json, "ttls");
    for (unsigned i = 0; i < profile->ttl_count; i++) {
        json_begin_object(json, NULL);
        json_count(json, "seconds", profile->ttls[i].ttl_seconds);
        json_count(json, "count", profile->ttls[i].requests);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

static void write_advice(struct json *json, const struct goal *goal, const struct advice *advice)
{
    static const char *const obstacles[] = {[OBSTACLE_NONE] = NULL,
                                            [OBSTACLE_WORKLOAD] = "workload",
                                            [OBSTACLE_WRITE_BUDGET] = "write_budget",
                                            [OBSTACLE_MEMORY] = "memory"};

    json_begin_object(json, "recommendation");
    json_number(json, "target_hit_ratio", goal->hit_ratio);
    json_bool(json, "reachable", !advice->obstacle);
    if (advice->obstacle) {
        json_string(json, "limited_by", obstacles[advice->obstacle]);
        json_number(json, "best_hit_ratio", advice->best_hit_ratio);
    }
    json_count(json, "memory", advice->trial.memory_bytes);
    json_count(json, "device_size", advice->trial.device_bytes);
    json_count(json, "objects", advice->trial.objects);
    json_string(json, "flags", advice->flags);
    json_number(json, "hit_ratio", advice->trial.hit_ratio);
    write_whole(json, "flash_bytes_written", advice->trial.flash_bytes_written);
    json_end_object(json);
}

void size_print_json(const struct size_question *question, const struct size_answer *answer,
                     FILE *out)
{
    struct json json = {.out = out};

    json_begin_object(&json, NULL);
    if (answer->sketch_count) {
        json_count(&json, "sketches", answer->sketch_count);
    } else {
        json_string(&json, "trace", answer->name);
        json_bool(&json, "interrupted", answer->stopped_early);
        json_count(&json, "requests", answer->profile.gets);
        write_profile(&json, answer);
        write_curve(&json, question, answer);
    }
    write_working_set(&json, answer);
    if (*answer->advice.flags)
        write_advice(&json, &question->goal, &answer->advice);
    json_end_object(&json);
}
