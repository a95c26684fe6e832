package importer

import "strings"

// ticks says which kinds of cell a column such as "active" has. One that has only ticks and
// empty cells most likely leaves the cell empty to say no, while elsewhere that says nothing.
type ticks struct{ yes, empty, other bool }

func (s sheet) noteTicks(all []ticks, cells []string) {
	for i, c := range s.columns {
		if c.meaning != meansEnabled {
			continue
		}
		cell := ""
		if i < len(cells) {
			cell = strings.ToLower(strings.TrimSpace(cells[i]))
		}
		switch {
		case cell == "":
			all[i].empty = true
		case yesWords[cell]:
			all[i].yes = true
		default:
			all[i].other = true
		}
	}
}

func (s sheet) refuseTicks(all []ticks, emit Emit) {
	for i, t := range all {
		if t.yes && t.empty && !t.other {
			emit(problem(placeOf("column", s.columns[i].heading),
				"Some cells say yes and the rest are empty, which may mean no. Write true or false in each."))
		}
	}
}
