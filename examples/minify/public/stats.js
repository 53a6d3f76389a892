console.log('A transform added this script to the page.');
