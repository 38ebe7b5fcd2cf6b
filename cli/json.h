/*
 * json.h - messages as JSON. Fields keep their names, except that class_name is "class". Numbers
 * stay numbers, enumerations are lower-case words, and what is absent is null.
 */
#pragma once

#include <jansson.h>
#include <protobuf-c/protobuf-c.h>

#include "cli/view/words.h"

json_t *json_from_message(const ProtobufCMessage *message);
/* Takes the reference. */
void json_print(json_t *json);
/* The same on a single line, for streams. */
void json_print_line(json_t *json);
/* Returns EXIT_SUCCESS. */
int json_print_message(const ProtobufCMessage *message);
