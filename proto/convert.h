/* convert.h - between the API's messages and our own structs. Messages point into the structs. */
#pragma once

#include "common/qos.h"
#include "tierd/v1/tiering.pb-c.h"

void selector_to_message(const struct selector *selector, Tierd__V1__Selector *message);
bool selector_from_message(struct selector *selector, const Tierd__V1__Selector *message,
			   struct error *error);

void limits_to_message(const struct limits *limits, Tierd__V1__Limits *message);
/* The message may be NULL. */
bool limits_from_message(struct limits *limits, const Tierd__V1__Limits *message,
			 struct error *error);

/* Fills in the keys of the limits that are unset, and returns how many there are. */
size_t unset_limits_to_keys(const struct limits *limits, char *keys[LIMIT_KEYS]);
/* After limits_from_message(). */
bool unset_limits_from_keys(struct limits *limits, char *const *keys, size_t count,
			    struct error *error);

struct class_message {
	Tierd__V1__QosClass class;
	Tierd__V1__Limits limits;
	Tierd__V1__Tier tiers[3];
};

void class_to_message(const struct qos_class *class, struct class_message *message);
bool class_from_message(struct qos_class *class, const Tierd__V1__QosClass *message,
			struct error *error);
