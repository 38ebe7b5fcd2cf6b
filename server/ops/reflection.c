/* reflection.c - gRPC's reflection, so that generic clients need no .proto files. */
#include "common/arena.h"
#include "common/text.h"
#include "server/rpc/rpc.h"
#include "standard/outline.pb-c.h"
#include "standard/reflection.pb-c.h"

#define TYPE(name) Grpc__Reflection__V1__##name
#define NEW(arena, name, prefix) ARENA_NEW(arena, TYPE(name), grpc__reflection__v1__##prefix)
#define ASKS(name) GRPC__REFLECTION__V1__SERVER_REFLECTION_REQUEST__MESSAGE_REQUEST_##name
#define GIVES(name) GRPC__REFLECTION__V1__SERVER_REFLECTION_RESPONSE__MESSAGE_RESPONSE_##name

typedef TYPE(ServerReflectionRequest) question;
typedef TYPE(ServerReflectionResponse) answer;

__asm__(".pushsection .rodata\n"
	"descriptors: .incbin \"descriptors.pb\"\n"
	"descriptors_end:\n"
	".popsection");
extern const uint8_t descriptors[] __attribute__((visibility("hidden")));
extern const uint8_t descriptors_end[] __attribute__((visibility("hidden")));

struct session {
	struct rpc_stream stream;
	struct rpc_call *call;
};

struct schema_file {
	ProtobufCBinaryData descriptor;
	const Outline__File *outline;
	bool included; /* in the answer */
};

struct schema {
	struct schema_file *files;
	size_t n_files;
};

static void *allocate(void *arena, size_t size)
{
	return arena_alloc(arena, size);
}

static void leave_to_arena(void *arena unused_parameter, void *block unused_parameter)
{
}

static struct schema read_schema(struct arena *arena)
{
	ProtobufCAllocator allocator = { allocate, leave_to_arena, arena };
	const Outline__Set *set = outline__set__unpack(
		&allocator, (uintptr_t)descriptors_end - (uintptr_t)descriptors, descriptors);
	struct schema schema = { arena_alloc(arena, set->n_files * sizeof(*schema.files)),
				 set->n_files };

	for (size_t i = 0; i < set->n_files; i++)
		schema.files[i] = (struct schema_file){
			.descriptor = set->files[i],
			.outline = outline__file__unpack(&allocator, set->files[i].len,
							 set->files[i].data),
		};
	return schema;
}

static bool defines(Outline__Definition *const *definitions, size_t count, const char *name)
{
	for (size_t i = 0; i < count; i++) {
		const char *rest = text_after(name, definitions[i]->name);

		if (rest && !*rest)
			return true;
		for (size_t j = 0; rest && *rest == '.' && j < definitions[i]->n_members; j++)
			if (!strcmp(rest + 1, definitions[i]->members[j]->name))
				return true;
	}
	return false;
}

static bool is_asked_for(const Outline__File *file, const question *request)
{
	if (request->message_request_case == ASKS(FILE_BY_FILENAME))
		return !strcmp(file->name, request->file_by_filename);
	if (request->message_request_case != ASKS(FILE_CONTAINING_SYMBOL))
		return false;

	const char *rest = text_after(request->file_containing_symbol, file->package);

	return rest && *rest == '.' &&
	       (defines(file->messages, file->n_messages, rest + 1) ||
		defines(file->enums, file->n_enums, rest + 1) ||
		defines(file->services, file->n_services, rest + 1));
}

static void add_with_imports(struct arena *arena, const struct schema *schema,
			     struct schema_file *file, TYPE(FileDescriptorResponse) * list)
{
	if (file->included)
		return;
	file->included = true;
	ARENA_APPEND(arena, list, file_descriptor_proto, file->descriptor);
	for (size_t i = 0; i < file->outline->n_imports; i++)
		for (size_t j = 0; j < schema->n_files; j++)
			if (!strcmp(schema->files[j].outline->name, file->outline->imports[i]))
				add_with_imports(arena, schema, &schema->files[j], list);
}

static void find_file(struct arena *arena, const struct schema *schema, const question *request,
		      answer *reply)
{
	for (size_t i = 0; i < schema->n_files; i++) {
		if (!is_asked_for(schema->files[i].outline, request))
			continue;
		reply->message_response_case = GIVES(FILE_DESCRIPTOR_RESPONSE);
		reply->file_descriptor_response =
			NEW(arena, FileDescriptorResponse, file_descriptor_response);
		add_with_imports(arena, schema, &schema->files[i], reply->file_descriptor_response);
		return;
	}
	reply->message_response_case = GIVES(ERROR_RESPONSE);
	reply->error_response = NEW(arena, ErrorResponse, error_response);
	reply->error_response->error_code = GRPC_STATUS_NOT_FOUND;
	reply->error_response->error_message =
		(char *)"tierd has no such file, symbol or extension";
}

static void list_services(struct arena *arena, const struct schema *schema, answer *reply)
{
	reply->message_response_case = GIVES(LIST_SERVICES_RESPONSE);
	reply->list_services_response = NEW(arena, ListServiceResponse, list_service_response);
	for (size_t i = 0; i < schema->n_files; i++) {
		const Outline__File *file = schema->files[i].outline;

		for (size_t j = 0; j < file->n_services; j++)
			ARENA_APPEND(arena, reply->list_services_response, service,
				     NEW(arena, ServiceResponse, service_response))
				->name = arena_printf(arena, "%s.%s", file->package,
						      file->services[j]->name);
	}
}

static void end_session(struct rpc_stream *stream)
{
	autofree struct session *session = container_of(stream, struct session, stream);

	rpc_end(session->call);
}

static void on_question(struct rpc_stream *stream, const void *message)
{
	const question *request = message;

	if (!request) {
		end_session(stream);
		return;
	}

	answer reply = GRPC__REFLECTION__V1__SERVER_REFLECTION_RESPONSE__INIT;
	autoarena struct arena arena = { 0 };
	struct schema schema = read_schema(&arena);

	reply.valid_host = request->host;
	reply.original_request = (question *)request;
	if (request->message_request_case == ASKS(LIST_SERVICES))
		list_services(&arena, &schema, &reply);
	else
		find_file(&arena, &schema, request, &reply);
	rpc_send(container_of(stream, struct session, stream)->call, &reply.base);
}

static void await_question(struct rpc_stream *stream)
{
	rpc_receive(container_of(stream, struct session, stream)->call);
}

static void reflect(struct api *api unused_parameter, struct rpc_call *call, const void *message)
{
	struct session *session = xnew(struct session);

	*session = (struct session){ { on_question, await_question, end_session }, call };
	rpc_stream_begin(call, &session->stream);
	on_question(&session->stream, message);
}
RPC_METHOD_AT(v1_method, "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
	      grpc__reflection__v1__server_reflection_request, reflect);
RPC_METHOD_AT(v1alpha_method, "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
	      grpc__reflection__v1__server_reflection_request, reflect);
