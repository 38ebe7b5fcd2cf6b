/*
 * The protocol of docs/tierobj-protocol.md, for spin: one guide, two threads and the collector.
 *
 * One thread writes to the object. The other may also replace it, and at last frees it and the
 * guide's own memory. The collector ages and moves it, and may give up on any grace period.
 * Memory is sequentially consistent here; the document says which fences make it so.
 *
 * Each WITHOUT_ macro removes one safeguard, and must make an assertion fail.
 */
#define NONE 3 /* also the number of slots */
#define FREE 0
#define SPARE 1
#define OWNED 2

/* The guide's word. */
#define OPEN 4
#define USED 8
#define MOVING 16
#define IDLE 32
#define READ 255 /* no word */
#define SLOT(w) ((w) & 3)
byte word = 0;
bool guide_exists = true;

byte owner[NONE];
byte object[NONE]; /* which object's copy a slot has; 0 for none */
byte value[NONE];
byte writes[3];	   /* to each object */

/* Sets of threads. */
byte in_scope, awaited, long_scopes, excused;
byte retired = NONE, retired_awaits;
bool holding, held[NONE];

bool announced, checked, writer_done;

inline take_slot(slot)
{
	if
	:: owner[0] == FREE -> slot = 0
	:: owner[0] != FREE && owner[1] == FREE -> slot = 1
	:: else -> assert(owner[2] == FREE); slot = 2
	fi;
	owner[slot] = SPARE
}

inline free_slot(slot)
{
	owner[slot] = FREE; object[slot] = 0; value[slot] = 0
}

inline leave(me)
{
	atomic {
		in_scope = in_scope & ~me; awaited = awaited & ~me;
		long_scopes = long_scopes & ~me; excused = excused & ~me;
		retired_awaits = retired_awaits & ~me
	}
}

/* tobj_get(). `which` is the object that the guide held when the answer was decided. */
inline get(me, seen, which)
{
	do
	:: atomic { seen = word; which = (SLOT(seen) == NONE -> 0 : object[SLOT(seen)]) };
	   if
	   :: SLOT(seen) == NONE || (seen & OPEN) -> break
#ifdef WITHOUT_VETO
	   :: SLOT(seen) != NONE && (seen & MOVING) -> break
#endif
	   :: SLOT(seen) != NONE && !(seen & OPEN) && ((seen & MOVING) || !(seen & USED)) ->
		atomic { word = (word == seen -> ((seen | USED) & ~MOVING) : word) }
	   :: else ->
		if
		:: !holding ->
			atomic {
				if
				:: word == seen -> word = seen | OPEN; which = object[SLOT(seen)]; break
				:: else
				fi
			}
		:: else ->
			if
#ifndef WITHOUT_HOLD
			:: long_scopes & me ->
				held[SLOT(seen)] = true;
				atomic {
					if
					:: word == seen -> which = object[SLOT(seen)]; break
					:: else
					fi
				}
#endif
			:: else -> break
			fi
		fi
	   fi
	od
}

inline write(me, seen, which)
{
	get(me, seen, which);
	atomic {
		if
		:: SLOT(seen) != NONE ->
			assert(which != 0 && object[SLOT(seen)] == which); /* the address holds */
			assert(value[SLOT(seen)] == writes[which]);	   /* no write was lost */
			value[SLOT(seen)]++; writes[which]++
		:: else
		fi;
		seen = 0; which = 0
	}
}

/* Takes the object out of the guide, and has the collector let go of the guide. */
inline swap(new_word, old)
{
	atomic { old = SLOT(word); word = new_word };
	owner[old] = SPARE;
#ifndef WITHOUT_REVOKE
	atomic { checked = (announced -> false : checked) }
#endif
}

proctype writer()
{
	byte seen, which;

	in_scope = in_scope | 1;
	write(1, seen, which);
	leave(1);
	writer_done = true
}

proctype replacer()
{
	byte seen, which, slot;

	in_scope = in_scope | 2;
	if
	:: write(2, seen, which)
	:: atomic { take_slot(slot); object[slot] = 2 };
	   owner[slot] = OWNED;
	   atomic {
		seen = slot | USED | (holding -> 0 : OPEN);
		held[slot] = held[slot] || (long_scopes & 2)
	   };
	   swap(seen, slot);
	   atomic { retired = slot; retired_awaits = in_scope; seen = 0 }
	fi;
	leave(2);

	writer_done;
	in_scope = in_scope | 2;
	write(2, seen, which);
	swap(NONE, slot);
	leave(2);
	guide_exists = false
}

proctype recycler()
{
end:
#ifdef WITHOUT_DEFERRAL
	retired != NONE;
#else
	retired != NONE && !(retired_awaits & ~excused);
#endif
	if
	:: holding && held[retired]
	:: else -> atomic { free_slot(retired) }
	fi
}

/* visit_read() if next is READ, or else visit_swap(). */
inline visit(slot, seen, next, ok)
{
	announced = true;
	do
	:: atomic {
		if
		:: owner[slot] == OWNED -> checked = true
		:: else -> ok = false; break
		fi
	   };
	   atomic {
		if
		:: checked ->
			assert(guide_exists);
			checked = false;
			if
			:: next == READ -> seen = word; ok = SLOT(seen) == slot
			:: else -> ok = word == seen; word = (ok -> next : word)
			fi;
			break
		:: else /* restarted */
		fi
	   }
	od;
	announced = false
}

inline wait_for_scopes()
{
	awaited = in_scope;
	if
	:: !(awaited & ~excused)
	:: awaited & ~excused ->
		atomic { holding = true; long_scopes = in_scope };
		for (i : 0 .. NONE - 1) {
			if
			:: owner[i] != FREE ->
				visit(i, probe, READ, known);
				held[i] = held[i] || !known || (probe & USED) || !(probe & IDLE)
			:: else
			fi
		};
		atomic { excused = long_scopes; probe = 0; known = false; i = 0 }
	fi;
	awaited = 0
}

proctype collector()
{
	byte from, to, seen, probe, i, window;
	bool ok, known;

	for (window : 1 .. 2) {
		wait_for_scopes();

		/* Aging. */
		from = SLOT(word);
		if
		:: from == NONE -> break
		:: else
		fi;
		visit(from, seen, READ, ok);
		if
		:: ok -> to = from | (seen & USED -> 0 : IDLE); visit(from, seen, to, ok)
		:: else
		fi;

		/* A move, for whatever reason. */
		visit(from, seen, READ, ok);
		if
		:: ok -> visit(from, seen, ((seen | MOVING) & ~OPEN), ok)
		:: else
		fi;
		if
		:: ok ->
			seen = (seen | MOVING) & ~OPEN;
#ifndef WITHOUT_GRACE
			wait_for_scopes();
#endif
			if
			:: holding && held[from]
			:: else ->
				atomic { take_slot(to) };
				atomic { object[to] = object[from]; value[to] = value[from] };
				if
				:: to == from -> ok = false
				:: else ->
					owner[to] = OWNED;
					visit(from, seen, ((seen & ~(MOVING | 3)) | to), ok)
				fi;
				atomic { to = (ok -> from : to); free_slot(to) }
			fi
		:: else
		fi;
		atomic { from = 0; to = 0; seen = 0; ok = false }
	}
}

init
{
	atomic {
		owner[0] = OWNED; object[0] = 1; word = IDLE;
		run writer(); run replacer(); run recycler(); run collector()
	}
}
