package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
)

var interrupts = []os.Signal{os.Interrupt, syscall.SIGTERM}

// interruptible waits for work. After Ctrl-C it returns an error with the consequence, and leaves work to end with the program.
func interruptible[T any](a *app, consequence string, work func() (T, error)) (T, error) {
	interrupted, stop := signal.NotifyContext(context.Background(), interrupts...)
	defer stop()
	var result, none T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-interrupted.Done():
		a.prompting.Lock()
		defer a.prompting.Unlock()
		return none, errors.New("interrupted; " + consequence)
	}
}

const nothingChanged = "nothing was changed"

// undoing is the consequence of hanging up on an import or a restore.
func undoing(dryRun bool) string {
	if dryRun {
		return nothingChanged
	}
	return "the server now undoes all that it has written, unless it had just finished; the audit trail shows which"
}
