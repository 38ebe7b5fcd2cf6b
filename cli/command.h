/* command.h - what tierctl's commands share. Each is one file that ends in REGISTER_COMMAND. */
#pragma once

#include "client/tier.h"
#include "common/cleanup.h"
#include "common/registry.h"
#include "common/vec.h"
#include "proto/convert.h"

enum {
	EXIT_USAGE = 2,
	MAX_FLAGS = 12
};

struct flag {
	const char *name;  /* without the dashes */
	const char *value; /* its name in the help; NULL if it takes none */
	const char *help;
};

struct invocation {
	const struct command *command;
	char **words; /* what is neither the command nor a flag */
	int count;
	const char *user; /* the value of a word "user=...", which is not among those */
	char **rest;	  /* what follows "--", or NULL */
	bool json;
	const char *socket;
	const char *flags[MAX_FLAGS];
	struct tier_client *client;
	enum tier_status status; /* of the last request */
};

struct command {
	const char *name, *arguments, *summary;
	const char *help;	     /* details and examples */
	int order;		     /* in the list of commands */
	int least_words, most_words; /* -1 for any number */
	struct flag flags[MAX_FLAGS];
	/* Returns the exit status. */
	int (*run)(struct invocation *invocation);
};

REGISTRY(tierctl_commands, struct command);
#define REGISTER_COMMAND(command) REGISTER(tierctl_commands, command)

/* The flag's value, "" if it takes none, or NULL if it was not given. */
const char *flag_value(const struct invocation *invocation, const char *name);
/* For a request's string: empty if it was not given. */
char *flag_text(const struct invocation *invocation, const char *name);
/* A whole number above zero. */
uint64_t flag_count(const struct invocation *invocation, const char *name, uint64_t fallback);

/* These print one line on standard error and exit, with status 1 and 2. */
__attribute__((noreturn)) printf_like(1, 2) void die(const char *format, ...);
__attribute__((noreturn)) printf_like(1, 2) void die_of_usage(const char *format, ...);
/* Like die(), for a call that failed. */
__attribute__((noreturn))
printf_like(2, 3) void die_of_status(enum tier_status status, const char *format, ...);
/* With the status and the message of the last request. */
__attribute__((noreturn)) void die_of_failed_request(const struct invocation *invocation);
/* Ends the program unless the status is TIER_OK. */
void check_call(const struct invocation *invocation, enum tier_status status);
extern bool errors_are_json;

struct target {
	struct selector selector;
	Tierd__V1__Selector message;
};

/* Parses the first word as a selector; NULL if there are no words. */
Tierd__V1__Selector *parse_target(const struct invocation *invocation, struct target *target);

struct tier_client *connection(struct invocation *invocation);
/* A unary call such as "Tiering/GetStatus". NULL on failure; tier_error() then says why. */
void *try_request(struct invocation *invocation, const char *method,
		  const ProtobufCMessage *request, const ProtobufCMessageDescriptor *reply_type);
/* The same, but failure ends the program. */
void *request(struct invocation *invocation, const char *method, const ProtobufCMessage *request,
	      const ProtobufCMessageDescriptor *reply_type);
/* These two follow next_page_token, and join the pages' lists into one reply. */
void *try_request_all(struct invocation *invocation, const char *method, ProtobufCMessage *request,
		      const ProtobufCMessageDescriptor *reply_type);
void *request_all(struct invocation *invocation, const char *method, ProtobufCMessage *request,
		  const ProtobufCMessageDescriptor *reply_type);

typedef VEC(struct tier_message) message_list;

struct tier_message pack(const ProtobufCMessage *message);
/* For a method that takes a stream. Empties the list of packed messages. */
void *request_in_parts(struct invocation *invocation, const char *method, message_list *parts,
		       const ProtobufCMessageDescriptor *reply_type);
/* For one that gives a stream. next_reply() returns NULL at its end. */
void subscribe(struct invocation *invocation, const char *method, const ProtobufCMessage *request);
void *next_reply(struct invocation *invocation, const ProtobufCMessageDescriptor *reply_type);

#define autoreply cleanup_with(cleanup_reply)

static inline void cleanup_reply(void *pointer)
{
	protobuf_c_message_free_unpacked(*(ProtobufCMessage **)pointer, NULL);
}
