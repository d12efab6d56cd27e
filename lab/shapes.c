// SPDX-License-Identifier: GPL-2.0
/* Bad pointers in the shapes that C code gives them. Each faults in a thread that bears its name. */
#include <linux/delay.h>
#include <linux/err.h>
#include <linux/kthread.h>
#include <linux/list.h>
#include <linux/module.h>
#include <linux/sched/task.h>
#include <linux/string.h>

struct shape_point {
	long x, y;
};

struct shape_ops {
	void (*open)(void);
	void (*close)(void);
};

struct shape {
	long id;
	long weight;
	struct list_head link;
	struct {
		struct shape_point from, to;
	} edge;
	struct shape_point corners[4];
	union {
		long number;
		void *handle;
	};
	union {
		long count;
		double ratio;
	} value;
	union {
		struct shape_point at;
		char tag;
	};
	unsigned long hidden : 1, locked : 3;
	struct shape *parent;
	const struct shape_ops *ops;
	spinlock_t lock;
	char name[64];
	long samples[];
};

struct shape_circle {
	struct shape_point centre;
	long radius;
};

static const struct shape_ops no_ops;
static struct shape whole = { .ops = &no_ops };
static struct shape *table[4];
static volatile long sink;
static volatile int two = 2;

/* Keeps the compiler from seeing through a call or a value. */
#ifdef __clang__
#define OPAQUE noinline __attribute__((used))
#else
#define OPAQUE __attribute__((noipa))
#endif
#define HIDDEN(value) ({ __auto_type hidden = (value); OPTIMIZER_HIDE_VAR(hidden); hidden; })
#define SHAPE(name, parameter) static OPAQUE void shape_##name(parameter)

static OPAQUE long read_y(struct shape_point *point) { return point->y; }
static OPAQUE long pass_on(struct shape *shape) { return read_y(&shape->edge.to); }
static OPAQUE struct shape *find_shape(void) { return table[0]; }
static OPAQUE struct shape *refuse(void) { return ERR_PTR(HIDDEN(-EINVAL)); }

SHAPE(nested, struct shape *shape) { sink = shape->edge.to.y; }
SHAPE(array, struct shape *shape) { sink = shape->corners[3].y; }
SHAPE(indexed, struct shape *shape) { sink = shape->samples[two]; }
SHAPE(anon_union, struct shape *shape) { sink = shape->number; }
SHAPE(named_union, struct shape *shape) { sink = shape->value.count; }
SHAPE(wide_union, struct shape *shape) { sink = shape->at.x; }
SHAPE(bit_field, struct shape *shape) { sink = shape->locked; }
SHAPE(container, struct list_head *node) { struct shape *shape = list_entry(node, struct shape, link); sink = HIDDEN(shape)->weight; }
SHAPE(helper, struct shape *shape) { sink = read_y(&shape->corners[1]); }
SHAPE(tail_call, struct shape *shape) { sink = pass_on(shape); }
SHAPE(lock, struct shape *shape) { spin_lock(&shape->lock); spin_unlock(&shape->lock); }
SHAPE(string, struct shape *shape) { sink = strlen(shape->name); }
SHAPE(chain, void *unused) { sink = HIDDEN(&whole)->parent->weight; }
SHAPE(global, void *unused) { sink = READ_ONCE(whole.parent)->weight; }
SHAPE(table, void *unused) { sink = READ_ONCE(table[two])->weight; }
SHAPE(result, void *unused) { sink = find_shape()->weight; }
SHAPE(error, void *unused) { sink = refuse()->edge.from.x; }
SHAPE(cast, struct shape *shape) { struct shape_circle *circle = (void *)shape; sink = circle->radius; }
SHAPE(untyped, void *data) { sink = ((long *)data)[5]; }
SHAPE(callback, void *unused) { HIDDEN(&whole)->ops->close(); sink = 0; }

#define SHAPES(X) \
	X(nested) X(array) X(indexed) X(anon_union) X(named_union) X(wide_union) X(bit_field) X(container) X(helper) \
	X(tail_call) X(lock) X(string) X(chain) X(global) X(table) X(result) X(error) X(cast) X(untyped) X(callback)

#define DEFINE_THREAD(name) static int run_##name(void *nothing) { shape_##name(nothing); barrier(); return 0; }
SHAPES(DEFINE_THREAD)

#define LIST_THREAD(name) { #name, run_##name },
static const struct {
	const char *name;
	int (*run)(void *nothing);
} threads[] = { SHAPES(LIST_THREAD) };

static int __init shapes_init(void)
{
	/* The compiler must not learn that these stay NULL. */
	if (two != 2)
		whole.parent = table[two] = &whole;
	for (int i = 0; i < ARRAY_SIZE(threads); i++) {
		struct task_struct *thread = kthread_create(threads[i].run, NULL, "%s", threads[i].name);

		if (IS_ERR(thread))
			return PTR_ERR(thread);
		get_task_struct(thread);
		wake_up_process(thread);
		while (!READ_ONCE(thread->exit_state))
			msleep(20);
		put_task_struct(thread);
	}
	pr_info("shapes: done\n");
	return 0;
}
module_init(shapes_init);
MODULE_DESCRIPTION("Bad pointers of many shapes");
MODULE_LICENSE("GPL");
