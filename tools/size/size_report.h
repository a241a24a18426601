/* The three forms of an answer. */
#pragma once

#include "tools/lib/report/html.h"
#include "tools/size/analysis.h"

void size_print_text(const struct size_question *question, const struct size_answer *answer,
                     FILE *out);
void size_print_json(const struct size_question *question, const struct size_answer *answer,
                     FILE *out);
void size_fill_page(const struct size_question *question, const struct size_answer *answer,
                    struct html_page *page);
