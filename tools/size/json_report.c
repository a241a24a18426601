#include <math.h>

#include "tools/lib/report/json.h"
#include "tools/size/report_text.h"
#include "tools/size/size_report.h"

static void write_whole(struct json *json, const char *name, double number)
{
    if (!isnan(number))
        json_count(json, name, size_round_amount(number));
}

static void write_curve(struct json *json, const struct size_query *query,
                        const struct size_result *result)
{
    json_string(json, "method", size_method_name(query->method));
    json_string(json, "policy", query->plan.variants[0].policy_text);
    json_string(json, "unit", sim_plan_unit_name(&query->plan));
    json_number(json, "sample_rate", result->sample_rate);

    struct table curve = size_curve_table(result);
    table_write_json(&curve, json, "curve");
}

static void write_working_set(struct json *json, const struct size_result *result)
{
    json_begin_object(json, "working_set");
    json_string(json, "method", result->working_set_is_estimated ? "hll" : "exact");
    write_whole(json, "peak_objects", result->peak.objects);
    write_whole(json, "peak_bytes", result->peak.bytes);

    json_begin_array(json, "over_time");
    for (size_t i = 0; i < result->time_point_count; i++) {
        const struct time_point *time_point = &result->time_points[i];

        json_begin_object(json, NULL);
        if (!result->sketch_count)
            json_count(json, "position", time_point->requests);
        if (result->has_times)
            json_count(json, "time", time_point->time_seconds);
        write_whole(json, "objects", time_point->working_set.objects);
        write_whole(json, "bytes", time_point->working_set.bytes);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

static void write_profile(struct json *json, const struct size_result *result)
{
    const struct profile *profile = &result->profile;

    json_begin_object(json, "profile");
    json_count(json, "gets", profile->gets);
    json_count(json, "sets", profile->sets);
    json_count(json, "deletes", profile->deletes);
    json_count(json, "seconds", profile_seconds(profile));
    write_whole(json, "footprint_objects", result->footprint.objects);
    write_whole(json, "footprint_bytes", result->footprint.bytes);
    json_number(json, "mean_value_bytes", profile_mean_bytes(profile));
    json_count(json, "median_value_bytes", profile_size_at(profile, 0.5));
    json_count(json, "p99_value_bytes", profile_size_at(profile, 0.99));
    json_count(json, "max_value_bytes", profile_size_at(profile, 1));
    json_number(json, "one_hit_wonder_ratio", result->popularity.one_hit_wonders);
    json_number(json, "zipf_alpha", result->popularity.zipf_alpha);
    json_number(json, "top_tenth_get_ratio", result->popularity.top_tenth);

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

static void write_recommendation(struct json *json, const struct goal *goal,
                                 const struct recommendation *recommendation)
{
    static const char *const reasons[] = {[NOT_LIMITED] = NULL,
                                          [LIMITED_BY_WORKLOAD] = "workload",
                                          [LIMITED_BY_WRITE_BUDGET] = "write_budget",
                                          [LIMITED_BY_MEMORY] = "memory"};

    json_begin_object(json, "recommendation");
    json_number(json, "target_hit_ratio", goal->hit_ratio);
    json_bool(json, "reachable", !recommendation->limited_by);
    if (recommendation->limited_by) {
        json_string(json, "limited_by", reasons[recommendation->limited_by]);
        json_number(json, "best_hit_ratio", recommendation->best_hit_ratio);
    }
    json_count(json, "memory", recommendation->candidate.memory_bytes);
    json_count(json, "device_size", recommendation->candidate.device_bytes);
    json_count(json, "objects", recommendation->candidate.objects);
    json_string(json, "minimize", assumed_minimize(&goal->assumptions));
    json_string(json, "filter", assumed_filter(&goal->assumptions));
    json_count(json, "overhead", goal->assumptions.overhead_bytes);
    json_string(json, "flags", recommendation->flags);
    json_number(json, "hit_ratio", recommendation->candidate.hit_ratio);
    write_whole(json, "flash_bytes_written", recommendation->candidate.flash_bytes_written);
    json_end_object(json);
}

void size_print_json(const struct size_query *query, const struct size_result *result, FILE *out)
{
    struct json json = {.out = out};

    json_begin_object(&json, NULL);
    if (result->sketch_count) {
        json_count(&json, "sketches", result->sketch_count);
    } else {
        json_string(&json, "trace", result->name);
        json_bool(&json, "interrupted", result->stopped_early);
        json_count(&json, "requests", result->profile.gets);
        write_profile(&json, result);
        write_curve(&json, query, result);
    }
    write_working_set(&json, result);
    if (*result->recommendation.flags)
        write_recommendation(&json, &query->goal, &result->recommendation);
    json_end_object(&json);
}
