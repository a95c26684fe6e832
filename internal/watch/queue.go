package watch

import "github.com/kuidgate/kuidgate/internal/session"

// queue holds the checks that are due. Users take turns, so that nobody's wait depends on how many another has.
type queue struct {
	lanes map[string]*lane
	// turns holds each lane that has a check waiting and may start it.
	turns []*lane
}

// lane holds the checks of one user.
type lane struct {
	kuid    string
	waiting []*watched
	running int
	hasTurn bool
	// successors is newer than the tokens of all that wait.
	successors *session.Successors
}

func (q *queue) push(w *watched) {
	l := q.lanes[w.token.Kuid]
	if l == nil {
		if q.lanes == nil {
			q.lanes = map[string]*lane{}
		}
		l = &lane{kuid: w.token.Kuid}
		q.lanes[l.kuid] = l
	}
	l.waiting = append(l.waiting, w)
	l.successors = new(session.Successors)
	q.offerTurn(l)
}

// pop returns nil if no check may start now. Otherwise finish must follow.
func (q *queue) pop() (*watched, *lane) {
	if len(q.turns) == 0 {
		q.turns = nil
		return nil, nil
	}
	l := q.turns[0]
	q.turns = q.turns[1:]
	w := l.waiting[0]
	l.waiting = l.waiting[1:]
	l.hasTurn = false
	l.running++
	q.offerTurn(l)
	return w, l
}

func (q *queue) finish(l *lane) {
	l.running--
	if l.running == 0 && len(l.waiting) == 0 {
		delete(q.lanes, l.kuid)
	}
	q.offerTurn(l)
}

func (q *queue) offerTurn(l *lane) {
	if !l.hasTurn && len(l.waiting) > 0 && l.running < maxChecksOfUser {
		l.hasTurn = true
		q.turns = append(q.turns, l)
	}
}
